// Lets a site try our assumptions on its own GPFS and mover, inside one new folder.
import { mkdirSync, mkdtempSync, realpathSync, rmSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { describeError, InputError } from '../../../base/errors.js';
import { chooseMmapplypolicy } from '../../../pipeline/gpfs/detect.js';
import type { Context } from '../../../site/context.js';
import { builtInEngine, type Engine, gpfsEngine, type Workplace } from './engines.js';
import { tryMover } from './mover-trial.js';
import { policiesUntried, tryPolicies } from './policy-trial.js';
import { makeTree } from './tree.js';
import { type Claim, judge, type Verdict } from './verdict.js';

export interface Conformance {
  /** The folder that was made and removed. */
  folder: string;
  mover?: string;
  assumptions: Verdict[];
  /** What could not be removed. */
  leftovers: string[];
}

export interface ConformanceRequest {
  directory: string;
  signal: AbortSignal;
  /** Hears of leftovers at once, as an interrupted trial has no result. */
  onLeftover?(text: string): void;
}

/** Both engines agree about what the tree lacks, so without this an assumption would hold untried. */
const TREE: Claim = { id: 'tree', text: 'The file system takes any name, links, pipes and extended attributes.' };

export async function checkConformance(context: Context, request: ConformanceRequest): Promise<Conformance> {
  const folder = newFolder(request.directory);
  const leftovers: string[] = [];
  const onLeftover = (text: string): void => {
    leftovers.push(text);
    request.onLeftover?.(text);
  };
  try {
    const tree = join(folder, 'tree');
    const work = join(folder, 'work');
    // It repeats the random name, for targets that keep only the end of a path.
    const moved = join(folder, basename(folder));
    for (const each of [tree, work, moved]) mkdirSync(each);
    const ofTree = judge(TREE, makeTree(tree).join('\n') || undefined);
    // The data directory is the trial's own, so the site's catalogue never learns of these files.
    const workplace: Workplace = { context: { ...context, data: join(work, 'data') }, work, signal: request.signal };
    const { gpfs, lack } = findGpfs(workplace);
    const ofPolicies = gpfs
      ? await tryPolicies({ gpfs, builtIn: builtInEngine(workplace) }, tree, request.signal)
      : policiesUntried(lack);
    const { mover, verdicts } = await tryMover({ ...workplace, folder: moved, gpfs, onLeftover });
    return { folder, mover, assumptions: [ofTree, ...ofPolicies, ...verdicts], leftovers };
  } finally {
    try {
      rmSync(folder, { recursive: true, maxRetries: 3 });
    } catch (error) {
      onLeftover(`${folder} could not be removed: ${describeError(error)}`);
    }
  }
}

function newFolder(directory: string): string {
  const parent = realpathSync(directory);
  if (!statSync(parent).isDirectory())
    throw new InputError(`${parent} is not a directory. Give a folder on the file system to try.`);
  return mkdtempSync(join(parent, 'ilm-conformance-'));
}

function findGpfs(workplace: Workplace): { gpfs?: Engine; lack: string } {
  try {
    const program = chooseMmapplypolicy(workplace.context.site.gpfs ?? {}, workplace.work);
    const lack =
      'mmapplypolicy is not used for this folder. That needs root, and a folder on GPFS or gpfs.enabled = true.';
    return { gpfs: program === undefined ? undefined : gpfsEngine(program, workplace), lack };
  } catch (error) {
    return { lack: describeError(error) };
  }
}
