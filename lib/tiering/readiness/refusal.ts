// Whether a plan can succeed, judged by a sample of its files.
import { existsSync, lstatSync } from 'node:fs';
import { printable } from '../../base/text/names.js';
import { findMountFacts } from '../../inventory/scan/mount-facts.js';
import type { ChosenFile } from '../../policy/plan/types.js';
import type { Context } from '../../site/context.js';
import { requireDevice } from '../../site/devices.js';
import { isWithin } from '../../site/grants.js';
import type { ScanReport } from '../../store/snapshot/scan-report.js';
import { siteConfigFile, withMover } from '../movers/choose.js';
import type { Move, MoveOptions } from '../movers/file-mover.js';
import { type Advice, adviceOn } from './advice.js';
import { type LiveFile, Trial } from './trial.js';

export interface Sampled {
  device: string;
  /** Absent for a listing, whose tree may never have been on this machine. */
  scan?: ScanReport;
  files: Pick<ChosenFile, 'path' | 'action' | 'rule'>[];
  rules: Record<number, { name: string; options: MoveOptions }>;
}

export interface Readiness {
  /** The mover's name. */
  mover?: string;
  /** Every file of one rule and action would fail. */
  refusals: Advice[];
  /** Some would. */
  warnings: string[];
}

/** Throws an InputError if a mover's configuration cannot be used. `hasFlags` is whether the reader has `tier`'s flags. */
export async function readinessOf(context: Context, sampled: Sampled, hasFlags: boolean): Promise<Readiness> {
  const { path: tree } = requireDevice(context, sampled.device);
  const readiness: Readiness = { refusals: [], warnings: [] };
  for (const [rule, { name, options }] of Object.entries(sampled.rules)) {
    const setting = { hasFlags, tree, configFile: options.configFile ?? siteConfigFile(context) };
    const ofRule = sampled.files.filter((file) => file.rule === Number(rule));
    await withMover(context, options, async (mover) => {
      readiness.mover = mover.name;
      // What Ngenea can do with a file or a target is for Ngenea to judge.
      if (!mover.session) return;
      const trial = new Trial(mover.session, options);
      for (const action of new Set(ofRule.map((file) => file.action as Move))) {
        const files = ofRule.flatMap((file) => (file.action === action ? (liveFile(file.path) ?? []) : []));
        const { tried, obstructed, obstacles } = await trial.tryAll(action, files);
        const advice = obstacles.map((obstacle) => adviceOn(obstacle, setting));
        if (obstructed === 0) readiness.warnings.push(...(await trial.spareTroubles()));
        else if (obstructed === tried) readiness.refusals.push(...advice);
        else {
          const share = `Of ${tried} files of the rule ${name} that were looked at, ${obstructed} will fail.`;
          readiness.warnings.push([share, ...advice.map(sentencesOf)].join(' '));
        }
      }
    });
  }
  if (sampled.files.length > 0 && !sampled.files.some(({ path }) => liveFile(path)))
    noteAbsence(tree, sampled, readiness);
  return readiness;
}

export const sentencesOf = ({ problem, remedy }: Advice): string => `${problem} ${remedy}`;

export const describeRefusals = (refusals: Advice[]): string => [...new Set(refusals.map(sentencesOf))].join('\n');

export function liveFile(path: Buffer): LiveFile | undefined {
  try {
    const stat = lstatSync(path);
    return stat.isFile() ? { path, stat } : undefined;
  } catch {
    return undefined;
  }
}

function noteAbsence(tree: string, { scan }: Sampled, { refusals, warnings }: Readiness): void {
  // Under a mount point there can be folders of the same names as on the file system that has gone.
  const isMounted = (): boolean => {
    const point = findMountFacts(tree)?.point;
    return !scan?.mount || point === undefined || isWithin(point, scan.mount.point);
  };
  if (!scan || (existsSync(tree) && isMounted()))
    warnings.push('None of the files that were looked at is where the snapshot saw it. Such files are skipped.');
  else
    refusals.push({
      problem: `The file system that was scanned at ${printable(tree)} is not there.`,
      remedy: 'Mount it on every machine that runs the pool "hsm".',
    });
}
