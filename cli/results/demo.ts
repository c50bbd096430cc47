import { mkdirSync, mkdtempSync, readdirSync, readFileSync, realpathSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative } from 'node:path';
import type { Command } from 'commander';
import { range } from '../../lib/base/batches.js';
import { InputError, unlessMissing } from '../../lib/base/errors.js';
import { dayOf } from '../../lib/base/text/dates.js';
import { addDays } from '../../lib/base/text/days.js';
import { counted, formatSize } from '../../lib/base/text/units.js';
import { DEMO_DEVICE, type DemoSite, writeDemoSite } from '../../lib/operate/demo/site.js';
import { firstFileOf, requireAllMoved, unfitFolder } from '../../lib/operate/demo/tiering.js';
import { DemoTree } from '../../lib/operate/demo/tree.js';
import type { RunSummary } from '../../lib/pipeline/run/summary.js';
import { newestReportPath } from '../../lib/results/report/newest.js';
import { type IlmClient, withIlm } from '../../workers/ilm-client.js';
import type { CommonFlags } from '../shared/command.js';
import { note, print, printJson } from '../shared/output.js';
import { interruptible } from '../shared/signals.js';

interface Flags extends CommonFlags {
  dir?: string;
}

interface DemoTiering {
  plan: string;
  migrated: { files: number; bytes: number };
  recalled: string;
}

interface Week extends DemoTiering {
  hasOwners: boolean;
  days: string[];
  report: string;
}

const DAYS = 7;

export function define(command: Command): void {
  command
    .option('--dir <dir>', 'a new or empty folder to work in (default: a new one in $TMPDIR)')
    .addHelpText('after', '\nThe demo uses a site file, a data directory and a Temporal server of its own.')
    .action(async (flags: Flags) => {
      const site = await writeDemoSite(chooseFolder(flags), flags.data);
      leaveSiteService(site);
      note(`Making up a week of a small file system in ${site.folder}`);
      const week = await interruptible((signal) =>
        withIlm({ config: site.config, data: site.data, workers: true }, (client) => liveWeek(client, site, signal)),
      );
      if (!week) return note(`Interrupted. You can remove ${site.folder}.`);
      if (flags.json) return printJson({ madeUp: true, device: DEMO_DEVICE, ...site, ...week });
      print(conclusion(site, week));
    });
}

function chooseFolder({ dir, data, config }: Flags): string {
  if (config !== undefined) throw new InputError('The demo writes its own site file. Drop --config.');
  for (const [flag, path] of Object.entries({ dir, data })) {
    if (path !== undefined && unlessMissing(() => readdirSync(path))?.length)
      throw new InputError(
        `--${flag} ${path} is not empty, and made-up data must not mix with real. Choose a new folder.`,
      );
  }
  if (dir === undefined) return realpathSync(mkdtempSync(join(tmpdir(), 'ilm-demo-')));
  mkdirSync(dir, { recursive: true });
  return realpathSync(dir);
}

/** On the site's Temporal service, the demo's workers would take tasks from real runs. */
function leaveSiteService({ folder }: DemoSite): void {
  for (const name of Object.keys(process.env)) if (name.startsWith('TEMPORAL_')) delete process.env[name];
  // Temporal's profiles are looked for below this folder.
  process.env.XDG_CONFIG_HOME = folder;
}

/** The week ends today. Files are migrated before its last scan, so that the last report shows them. */
async function liveWeek(client: IlmClient, site: DemoSite, signal: AbortSignal): Promise<Week> {
  const today = dayOf(new Date());
  const days = range(1 - DAYS, 1).map((offset) => addDays(today, offset));
  const tree = new DemoTree(site.tree);
  const scan = async (acq: string): Promise<RunSummary> => {
    const step = days.indexOf(acq);
    if (step === 0) tree.plant(acq);
    else tree.live(step - 1, acq);
    const summary = await (await client.lifecycle({ device: DEMO_DEVICE, acq })).result();
    note(`Day ${step + 1} of ${DAYS}, ${acq}: ${describeDay(summary)}`);
    signal.throwIfAborted();
    return summary;
  };
  for (const day of days.slice(0, -1)) await scan(day);
  const tiering = await migrateAndRecall(client, site, signal);
  const { paths, warnings } = await scan(today);
  if (paths.report === undefined) throw new Error(warnings.join('\n'));
  return { days, hasOwners: tree.hasOwners, ...tiering, report: paths.report };
}

/** As `ilm tier`, `ilm approve` and `ilm recall` would. */
async function migrateAndRecall(client: IlmClient, site: DemoSite, signal: AbortSignal): Promise<DemoTiering> {
  const run = await client.tier({ device: DEMO_DEVICE, policy: site.policy });
  const { id, state, reason, files, bytes } = await client.plan(await run.planId());
  if (state !== 'waiting') throw unfitFolder(reason);
  note(`Plan ${id} would migrate ${counted(files, 'cold file')} (${formatSize(BigInt(bytes))}). Approving it`);
  const { path, content } = await firstFileOf(site.data, id);
  await client.approve(id);
  requireAllMoved(await run.result());
  note('Recalling the largest of them');
  const recall = await (await client.recall({ paths: [path] })).result({ signal });
  if (recall.recalled !== 1 || !readFileSync(path).equals(content))
    throw new Error(`${path} did not come back as it was.`);
  return { plan: id, migrated: { files, bytes: Number(bytes) }, recalled: path };
}

function describeDay({ files, bytes, churn }: RunSummary): string {
  const changes = churn ? `; ${churn.created} created, ${churn.deleted} deleted, ${churn.modified} modified` : '';
  return `${counted(files, 'file')}, ${formatSize(BigInt(bytes))}${changes}`;
}

function conclusion({ folder, target, config, data }: DemoSite, week: Week): string {
  const { plan, migrated, recalled, report, hasOwners, days } = week;
  const quoted = /^[\w./-]+$/.test(config) ? config : `'${config.replaceAll("'", "'\\''")}'`;
  const commands = [
    'du --depth 2 --top 10',
    `plans ${plan}`,
    'churn --files',
    'compare --find-copies',
    'prune --keep-daily 3',
  ];
  const moved = `${counted(migrated.files, 'cold file')} (${formatSize(migrated.bytes)})`;
  return [
    'The data is made up; the scans, the plan, its approval, the migration and the recall were real.',
    ...(hasOwners ? [] : ['All files are yours. Run as root, the demo gives them to several made-up owners.']),
    `Migrated ${moved} to ${relative(folder, target)}/.`,
    `Recalled ${relative(folder, recalled)}, and its content is as it was.`,
    'Try:',
    ...commands.map((each) => `  ilm ${each} --config ${quoted}`),
    `When you are done, remove ${folder}`,
    `Report: ${newestReportPath(data, { device: DEMO_DEVICE, acq: days.at(-1) ?? '' }) ?? report}`,
  ].join('\n');
}
