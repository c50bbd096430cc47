// Checks of the mover, and of what Ngenea needs from GPFS to recall a file when it is opened.
import { existsSync } from 'node:fs';
import { execa } from 'execa';
import { findProgram, pathFolders } from '../../base/host/programs.js';
import { readMounts } from '../../pipeline/gpfs/detect.js';
import type { Context } from '../../site/context.js';
import { allDevices } from '../../site/devices.js';
import { isWithin } from '../../site/grants.js';
import { siteConfigFile, withMover } from '../../tiering/movers/choose.js';
import { configFiles } from '../../tiering/movers/pool-options.js';
import { findNgenea } from '../../tiering/movers/programs.js';
import { checkDevicesCanTier } from './can-tier.js';
import { type Check, type Finding, fail, failureOf, ok, warn } from './check.js';

const GPFS_BIN = '/usr/lpp/mmfs/bin';
const TIMEOUT_MS = 60_000;

/** The least that each setting may be, and what the vendor suggests. */
const SETTINGS: [name: string, least: number, suggested: number][] = [
  ['policySystemEvalLimit', 64, 64],
  ['dmapiWorkerThreads', 64, 64],
  ['workerThreads', 65, 128],
];

export const TIERING_CHECKS: Check<Context>[] = [
  { name: 'mover', examine: checkMover },
  { name: 'tiering', examine: checkDevicesCanTier },
  { name: 'ngenea', examine: checkTransparentRecall },
];

async function checkMover(context: Context): Promise<Finding[]> {
  const { tiering } = context.site;
  if (!tiering && !existsSync(siteConfigFile(context))) return [ok('Tiering is not set up, and scans do not need it.')];
  const findings = await Promise.all(
    configFiles(context).map((configFile) =>
      withMover(context, { configFile }, async ({ name }) => ok(`Files move by ${name}, with ${configFile}.`)).catch(
        failureOf,
      ),
    ),
  );
  const { isInstalled, trouble } = await findNgenea(tiering?.ngenea_bin);
  if (!isInstalled || !trouble || tiering?.mover || tiering?.ngenea_bin) return findings;
  const fix = 'Repair the installation, or set tiering.mover to "built-in" in the site file.';
  return [...findings, warn(`Ngenea is installed but not used: ${trouble}.`, fix)];
}

async function checkTransparentRecall(context: Context): Promise<Finding[]> {
  const { tiering = {} } = context.site;
  if (tiering.mover === 'built-in' || !(await findNgenea(tiering.ngenea_bin)).programs) return [];
  const ask = async (name: string, args: string[], judge: (text: string) => Finding[]): Promise<Finding[]> => {
    const { bin } = context.site.gpfs ?? {};
    const program = findProgram(name, bin ? [bin] : [...pathFolders(), GPFS_BIN]);
    const answer = program && (await execa(program, args, { reject: false, stdin: 'ignore', timeout: TIMEOUT_MS }));
    if (answer && !answer.failed) return judge(answer.stdout);
    const cause = answer ? `failed: ${answer.stderr.trim().split('\n')[0] || 'it gave no reason'}` : 'was not found';
    const fix = 'Run `ilm doctor` as root on a GPFS node, with gpfs.bin set if its programs are elsewhere.';
    return [warn(`\`${[name, ...args].join(' ')}\` ${cause}, so that is not checked.`, fix)];
  };
  const findings = await Promise.all([
    ...fileSystems(context).map((name) => ask('mmlspolicy', [name, '-L'], (text) => [judgePolicy(name, text)])),
    ask('mmdiag', ['--config'], judgeSettings),
  ]);
  return findings.flat();
}

/** GPFS's names for the file systems that hold our devices. */
function fileSystems(context: Context): string[] {
  const mounts = readMounts().filter(({ type }) => type === 'gpfs');
  const names = allDevices(context).flatMap(
    ({ name, path }) =>
      mounts.findLast((mount) => isWithin(path, mount.path))?.source ?? (context.site.gpfs?.enabled ? name : []),
  );
  return [...new Set(names)];
}

/** The vendor does not publish its rules, so they are told by what they must do: act on an event, or call ngrecall. */
function judgePolicy(name: string, policy: string): Finding {
  const code = policy.replace(/('[^']*')|\/\*.*?\*\//gs, (_, text?: string) => text ?? ' ');
  const starts = [...code.matchAll(/'[^']*'|\bRULE\b/gi)].flatMap(({ 0: word, index }) =>
    word[0] === "'" ? [] : index,
  );
  const isRecallRule = starts.map((start, at) =>
    /\bEVENT\s*\(?\s*'|\bngrecall\b/i.test(code.slice(start, starts[at + 1])),
  );
  const fix = `Put the vendor's transparent recall rules at the top of the policy, and install it with \`mmchpolicy ${name}\`.`;
  if (!isRecallRule.includes(true)) return fail(`The policy of ${name} has no transparent recall rules.`, fix);
  const other = isRecallRule.indexOf(false);
  if (other < 0 || other > isRecallRule.lastIndexOf(true))
    return ok(`The policy of ${name} starts with its transparent recall rules.`);
  const rule = code
    .slice(starts[other], starts[other + 1])
    .trim()
    .replace(/\s+/g, ' ')
    .slice(0, 60);
  return fail(`In the policy of ${name}, "${rule}" comes before a transparent recall rule.`, fix);
}

function judgeSettings(config: string): Finding[] {
  return SETTINGS.map(([name, least, suggested]) => {
    const value = new RegExp(`^\\W*${name}\\s+(\\d+)`, 'im').exec(config)?.[1];
    if (Number(value) >= least) return ok(`${name} is ${value}.`);
    return warn(
      `${name} is ${value ?? 'not set'} on this node, which limits how many files are recalled at once.`,
      `Run \`mmchconfig ${name}=${suggested}\` for the nodes that recall, and restart GPFS on them.`,
    );
  });
}
