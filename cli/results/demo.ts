import { mkdirSync, mkdtempSync, readdirSync, realpathSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Command } from 'commander';
import { range } from '../../lib/base/batches.js';
import { InputError, unlessMissing } from '../../lib/base/errors.js';
import { dayOf } from '../../lib/base/text/dates.js';
import { addDays } from '../../lib/base/text/days.js';
import { counted, formatSize } from '../../lib/base/text/units.js';
import { DEMO_DEVICE, type DemoSite, writeDemoSite } from '../../lib/operate/demo/site.js';
import { type DemoTiering, migrateAndRecall } from '../../lib/operate/demo/tiering.js';
import { DemoTree } from '../../lib/operate/demo/tree.js';
import type { RunSummary } from '../../lib/pipeline/run/summary.js';
import { type IlmClient, withIlm } from '../../workers/ilm-client.js';
import type { CommonFlags } from '../shared/command.js';
import { note, print, printJson } from '../shared/output.js';
import { interruptible } from '../shared/signals.js';

interface Flags extends CommonFlags {
  dir?: string;
}

interface Week extends DemoTiering {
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
  note('Migrating cold files, and recalling one');
  const tiering = await migrateAndRecall(site);
  const { paths, warnings } = await scan(today);
  if (paths.report === undefined) throw new Error(warnings.join('\n'));
  return { days, ...tiering, report: paths.report };
}

function describeDay({ files, bytes, churn }: RunSummary): string {
  const changes = churn ? `; ${churn.created} created, ${churn.deleted} deleted, ${churn.modified} modified` : '';
  return `${counted(files, 'file')}, ${formatSize(BigInt(bytes))}${changes}`;
}

function conclusion({ folder, target, config }: DemoSite, { migrated, recalled, report }: Week): string {
  const quoted = /^[\w./-]+$/.test(config) ? config : `'${config.replaceAll("'", "'\\''")}'`;
  const commands = ['du --depth 2 --top 10', 'churn --files', 'compare --find-copies', 'prune --keep-daily 3'];
  return [
    'The data is made up; the scans, the migration and the recall were real.',
    `Migrated ${counted(migrated.files, 'cold file')} (${formatSize(migrated.bytes)}) to ${target}`,
    `Recalled ${recalled}, and its content is as it was.`,
    'Try:',
    ...commands.map((each) => `  ilm ${each} --config ${quoted}`),
    `When you are done, remove ${folder}`,
    `Report: ${report}`,
  ].join('\n');
}
