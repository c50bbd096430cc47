// Whether plans on each device could succeed, by the trial that a plan is put to before approval.
import { existsSync } from 'node:fs';
import { isWithin, toBuffer } from '../../mover/hsm/bytes.js';
import { literalPrefix, serves } from '../../mover/hsm/config/naming.js';
import type { NgeneaConfig } from '../../mover/hsm/config/types.js';
import { walk } from '../../mover/hsm/walk.js';
import { externalOf, planSteps } from '../../policy/plan/steps.js';
import { readPolicy } from '../../policy/policy.js';
import type { Context } from '../../site/context.js';
import { allDevices, type Device } from '../../site/devices.js';
import { ATTRIBUTES } from '../../store/snapshot/columns.js';
import { rootsOf } from '../../tiering/device-roots.js';
import { siteConfigFile, withMover } from '../../tiering/movers/choose.js';
import type { Move, MoveOptions } from '../../tiering/movers/file-mover.js';
import { configFiles, poolOptions } from '../../tiering/movers/pool-options.js';
import { sitePolicies } from '../../tiering/plan/request.js';
import { adviceOn, type Setting } from '../../tiering/readiness/advice.js';
import { liveFile } from '../../tiering/readiness/refusal.js';
import { EvenSample } from '../../tiering/readiness/sample.js';
import { type LiveFile, Trial } from '../../tiering/readiness/trial.js';
import { type Finding, fail, failureOf, ok, warn } from './check.js';

interface Use {
  action: Move;
  options: MoveOptions;
}

const ENTRIES_LOOKED_AT = 1000;

export async function checkDevicesCanTier(context: Context): Promise<Finding[]> {
  if (!context.site.tiering && !existsSync(siteConfigFile(context))) return [];
  // The check `mover` reports a configuration that cannot be used.
  const isBuiltIn = await withMover(context, {}, async ({ session }) => session !== undefined).catch(() => false);
  if (!isBuiltIn) return [];
  // The check `devices` reports a directory that is missing.
  const devices = allDevices(context).filter(({ path }) => existsSync(path));
  if (devices.length === 0)
    return [warn('No device is known, so tiering was not tried.', 'Scan one, then run `ilm doctor` again.')];
  const results: (Finding[] | undefined)[] = [];
  for (const device of devices) results.push(await checkDevice(context, device).catch((error) => [failureOf(error)]));
  const isAnyServed = results.some((findings) => findings !== undefined);
  return devices.flatMap(({ name, path }, at) => {
    const { problem, remedy } = adviceOn({ kind: 'no target' }, settingOf(context, path, {}));
    if (results[at]) return results[at];
    const isMeantToTier = !isAnyServed || sitePolicies(context.site, name).own.length > 0;
    return isMeantToTier ? fail(problem, remedy) : ok(`No target takes the files of ${name}, so it is only scanned.`);
  });
}

const settingOf = (context: Context, tree: string, { configFile }: MoveOptions): Setting => ({
  hasFlags: false,
  tree,
  configFile: configFile ?? siteConfigFile(context),
});

/** Undefined if no target takes the device's files. */
async function checkDevice(context: Context, device: Device): Promise<Finding[] | undefined> {
  const findings: Finding[] = [];
  for (const { action, options } of usesOf(context, device)) {
    await withMover(context, options, async ({ session }) => {
      if (!session) return;
      const files = someFiles(device, session.config);
      if (files.length === 0) findings.push(warn(`${device.name} has no file to try.`, 'Check again when it has.'));
      const served = files.filter(({ path }) => session.endpoints.some(({ config }) => serves(config, path)));
      if (served.length === 0) return;
      const trial = new Trial(session, options);
      const { tried, obstructed, obstacles } = await trial.tryAll(action, served);
      if (obstructed === 0) findings.push(ok(`Plans can ${action} the files of ${device.name}.`));
      for (const obstacle of obstacles) {
        const { problem, remedy } = adviceOn(obstacle, settingOf(context, device.path, options));
        const isCertain = obstructed === tried;
        const verdict = `A plan to ${action} files of ${device.name} ${isCertain ? 'is refused' : 'may partly fail'}.`;
        findings.push((isCertain ? fail : warn)(`${verdict} ${problem}`, remedy));
      }
      if (obstructed === 0)
        for (const text of await trial.spareTroubles()) findings.push(warn(text, 'Repair the target.'));
    });
  }
  const distinct = new Map(findings.map((finding) => [finding.text, finding]));
  return findings.length > 0 ? [...distinct.values()] : undefined;
}

/** What the site's policies do. Where it names none, someone will want to migrate. */
function usesOf(context: Context, { name }: Device): Use[] {
  const { own, shared } = sitePolicies(context.site, name);
  const scope = { now: new Date(), attributes: ATTRIBUTES };
  const steps = [...own, ...shared].flatMap((policy) => planSteps(readPolicy(policy).rules, scope));
  const uses = steps.flatMap((step): Use[] => {
    const external = externalOf(step);
    if (!external || (step.action !== 'migrate' && step.action !== 'recall')) return [];
    const options = poolOptions(context, external);
    const freesNothing = step.action === 'migrate' && (options.premigrate || step.low === 100);
    return [{ action: freesNothing ? 'premigrate' : step.action, options }];
  });
  if (uses.length > 0) return uses;
  return configFiles(context).map((configFile) => ({ action: 'migrate', options: { configFile } }));
}

/** From the top of the device, and from each folder in it that a target's pattern starts with. */
function someFiles(device: Device, { targets }: NgeneaConfig): LiveFile[] {
  const root = rootsOf(device).at(-1) ?? '';
  const folders = targets.map(({ localFiles }) => literalPrefix(localFiles, true).replace(/\/[^/]*$/, ''));
  const sample = new EvenSample<LiveFile>();
  for (const start of new Set([root, ...folders.filter((folder) => isWithin(folder, root))])) {
    let left = ENTRIES_LOOKED_AT;
    for (const path of walk(toBuffer(start), () => {})) {
      const file = liveFile(path);
      if (file && file.stat.size > 0) sample.add(file);
      if (--left === 0) break;
    }
  }
  return sample.items;
}
