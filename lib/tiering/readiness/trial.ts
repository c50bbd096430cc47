// Asks of single files what the built-in mover will ask, without moving them. Plans and `ilm doctor` share it.
import type { Stats } from 'node:fs';
import { AT_FDCWD, Stat } from '../../base/posix/statx.js';
import { keepsEverything, serves, stubSizeFor } from '../../mover/hsm/config/naming.js';
import { sharingRisk } from '../../mover/hsm/consent.js';
import { magicOf } from '../../mover/hsm/file-systems.js';
import type { Endpoint } from '../../mover/hsm/remote/endpoint.js';
import type { Session } from '../../mover/hsm/session.js';
import { requireLocal } from '../../mover/watch/file-systems.js';
import type { Move, MoveOptions } from '../movers/file-mover.js';
import type { Obstacle } from './advice.js';
import { type Lack, lackOf } from './file-system.js';
import { type TargetFault, troubleOf } from './targets.js';

export interface LiveFile {
  path: Buffer;
  stat: Pick<Stats, 'dev' | 'uid' | 'size'>;
}

export interface TrialResult {
  tried: number;
  /** How many of them would fail. */
  obstructed: number;
  /** The distinct causes. */
  obstacles: Obstacle[];
}

export class Trial {
  private readonly lacks = new Map<number, Promise<Lack | undefined>>();
  private readonly troubles = new Map<string, Promise<TargetFault | undefined>>();

  constructor(
    private readonly session: Session,
    private readonly options: MoveOptions,
  ) {}

  /** Files too small to become stubs are left aside, so that their success cannot hide that nothing would be freed. */
  async tryAll(action: Move, given: LiveFile[]): Promise<TrialResult> {
    const toFree = given.filter((file) => this.wouldFree(action, file));
    const files = toFree.length > 0 ? toFree : given;
    const distinct = new Map<string, Obstacle>();
    let obstructed = 0;
    for (const file of files) {
      const found = await this.obstacles(action, file);
      if (found.length > 0) obstructed++;
      for (const obstacle of found) distinct.set(JSON.stringify(obstacle), obstacle);
    }
    return { tried: files.length, obstructed, obstacles: [...distinct.values()] };
  }

  /** After `tryAll` has found no obstacle: the targets that cannot be used just now, or while enough others can. */
  async spareTroubles(): Promise<string[]> {
    const troubles = await Promise.all(this.troubles.values());
    return troubles.flatMap((fault) => {
      if (fault?.isPassing) return `A target is in trouble, and a plan that needs it will wait: ${fault.reason}`;
      return fault ? `The other targets are enough, but not all work: ${fault.reason}` : [];
    });
  }

  /** Everything that is sure to make the action fail, so that one round of repairs is enough. */
  private async obstacles(action: Move, file: LiveFile): Promise<Obstacle[]> {
    const { path, stat } = file;
    const folder = path.subarray(0, Math.max(path.lastIndexOf('/'), 1));
    if (!this.lacks.has(stat.dev)) this.lacks.set(stat.dev, lackOf(folder));
    const lack = await this.lacks.get(stat.dev);
    if (lack && lack !== 'leases' && lack !== 'holes') return [{ kind: 'file system', lack }];
    const found = await this.ofTargets(action, path);
    if (![0, stat.uid].includes(process.geteuid?.() ?? 0)) found.push({ kind: 'not owner' });
    if (isImmutable(path)) found.push({ kind: 'immutable' });
    if (!this.wouldFree(action, file)) return found;
    if (lack) return [...found, { kind: 'file system', lack }];
    if (sharingRisk(folder, this.session.singleMachineTrees)) found.push({ kind: 'shared' });
    if (!this.session.unwatchedStubs && !(await this.session.isWatched(path)))
      found.push({ kind: 'unwatched', canWatch: canWatch(folder) });
    return found;
  }

  private wouldFree(action: Move, { path, stat }: LiveFile): boolean {
    const stubSize = stubSizeFor(this.session.config, path, this.options);
    return action === 'migrate' && stat.size > 0 && !keepsEverything(stubSize, stat.size);
  }

  private async ofTargets(action: Move, path: Buffer): Promise<Obstacle[]> {
    const { config, endpoints } = this.session;
    // A stub names its own copies, wherever the file has moved since.
    const chosen = action === 'recall' ? endpoints : endpoints.filter((endpoint) => serves(endpoint.config, path));
    if (chosen.length === 0) return [{ kind: 'no target' }];
    const results = await Promise.all(chosen.map((endpoint) => this.troubleOf(endpoint, action)));
    const troubles = results.flatMap((fault) => (fault && !fault.isPassing ? fault.reason : []));
    const usable = chosen.length - troubles.length;
    const serving = config.targets.filter((target) => serves(target, path)).length;
    const copies = config.minCopies === 0 ? chosen.length : Math.min(config.minCopies, serving);
    const needed = action === 'recall' ? 1 : copies;
    if (needed > chosen.length) troubles.push('the endpoint patterns leave fewer than MinMigrateEndpointCount.');
    return usable < needed ? [{ kind: 'target', troubles }] : [];
  }

  private troubleOf(endpoint: Endpoint, action: Move): Promise<TargetFault | undefined> | undefined {
    const use = action === 'recall' ? 'read' : 'write';
    const key = `${use} ${endpoint.name}`;
    if (!this.troubles.has(key)) this.troubles.set(key, troubleOf(endpoint, use));
    return this.troubles.get(key);
  }
}

function isImmutable(path: Buffer): boolean {
  const stat = new Stat();
  return stat.load(AT_FDCWD, Buffer.concat([path, Buffer.alloc(1)])) && stat.isImmutable;
}

function canWatch(folder: Buffer): boolean {
  try {
    requireLocal('', magicOf(folder));
    return true;
  } catch {
    return false;
  }
}
