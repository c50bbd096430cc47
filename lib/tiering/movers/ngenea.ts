// Drives the vendor's commands. Their exit codes do not say which files failed, so ngls is asked after every call.
import { type BigIntStats, fstatSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { batchByWeight } from '../../base/batches.js';
import { withLock } from '../../base/posix/lock.js';
import { readTextFile } from '../../base/text/text-file.js';
import { checkConfig } from '../../mover/hsm/config/master-file.js';
import {
  checkExpected,
  type FileRequest,
  type Outcome,
  type Result,
  resultOfError,
  skip,
} from '../../mover/hsm/outcome.js';
import { type BatchOptions, pathOf, withLiveFile } from '../../mover/hsm/session.js';
import type { FileState } from '../../mover/hsm/stub/record.js';
import type { FileMover, Move, MoveOptions } from './file-mover.js';
import { type Call, callWithPaths, MAX_ARGUMENT_BYTES, type Programs, readStates } from './programs.js';

interface Item {
  request: FileRequest;
  path: Buffer;
  result?: Result;
}

interface LiveItem extends Item {
  stat: BigIntStats;
  before?: FileState;
}

/** An argument also takes its NUL and a pointer. */
const ARGUMENT_OVERHEAD = 9;
const MAX_SAID = 300;

const GOALS: Record<Move, FileState[]> = {
  migrate: ['migrated'],
  premigrate: ['premigrated', 'migrated'],
  recall: ['premigrated', 'resident'],
};

export class NgeneaMover implements FileMover {
  readonly name = 'Ngenea';
  private readonly filesPerCall: Record<Move, number>;

  constructor(
    private readonly programs: Programs,
    private readonly data: string,
    private readonly options: MoveOptions & { configFile: string },
  ) {
    // The file must be there. Its other faults are for Ngenea to judge, which may know more keywords than we do.
    readTextFile(options.configFile);
    const { batchSize, recallLocks } = checkConfig(options.configFile).config;
    this.filesPerCall = { migrate: batchSize, premigrate: batchSize, recall: Math.min(batchSize, recallLocks) };
  }

  async move(
    action: Move,
    files: readonly FileRequest[],
    { signal, onOutcome }: BatchOptions = {},
  ): Promise<Outcome[]> {
    const items = files.map((request): Item => ({ request, path: pathOf(request) }));
    const outcomes: Outcome[] = [];
    // No item weighs less than its share of a full call, which holds both limits at once.
    const share = Math.floor(MAX_ARGUMENT_BYTES / this.filesPerCall[action]);
    const limit = share > 0 ? share * this.filesPerCall[action] : MAX_ARGUMENT_BYTES;
    for (const batch of batchByWeight(items, ({ path }) => Math.max(path.length + ARGUMENT_OVERHEAD, share), limit)) {
      const failure = await this.inTurn(action, signal, () => this.moveBatch(action, batch)).catch(
        (error: unknown) => error,
      );
      for (const { path, result = resultOfError(failure, signal) } of batch) {
        outcomes.push({ path, ...result });
        onOutcome?.({ path, ...result });
      }
    }
    return outcomes;
  }

  async close(): Promise<void> {}

  /** ngrecall fails when too many files are locked at once, so one call runs at a time on a host. */
  private async inTurn(action: Move, signal: AbortSignal | undefined, call: () => Promise<void>): Promise<void> {
    signal?.throwIfAborted();
    return action === 'recall' ? withLock(join(this.data, 'locks', `ngrecall-${hostname()}`), call, signal) : call();
  }

  private async moveBatch(action: Move, batch: Item[]): Promise<void> {
    const live = await this.liveItems(action, batch);
    const states = await this.statesOf(live);
    for (const [at, item] of live.entries()) {
      const state = states[at];
      item.before = state;
      if (state === undefined) item.result = noState();
      else if (GOALS[action].includes(state)) item.result = { status: 'unchanged', state, bytes: 0 };
    }
    // Asking ngls took time, so the files are looked at once more.
    const due = await this.liveItems(
      action,
      live.filter(({ result }) => !result),
    );
    const firstNames = new Map(due.toReversed().map((item) => [`${item.stat.dev} ${item.stat.ino}`, item]));
    const named = new Set(firstNames.values());
    if (named.size === 0) return;
    const program = action === 'recall' ? 'ngrecall' : 'ngmigrate';
    const paths = due.filter((item) => named.has(item)).map(({ path }) => path);
    const call = await callWithPaths(this.programs[program], this.flags(action), paths);
    const after = await this.statesOf(due);
    for (const [at, item] of due.entries())
      item.result = judge(action, item, after[at], named.has(item), program, call);
  }

  /** Those that are still the regular files that were meant. The others get their result. */
  private async liveItems(action: Move, items: Item[]): Promise<LiveItem[]> {
    const live: LiveItem[] = [];
    for (const item of items) {
      try {
        const stat = await withLiveFile(item.path, async (pinned) => fstatSync(pinned, { bigint: true }));
        checkExpected(stat, Buffer.isBuffer(item.request) ? {} : item.request.expected);
        if (stat.isFile()) live.push(Object.assign(item, { stat }));
        else if (action !== 'recall') throw skip('special', 'it is not a regular file.');
        else item.result = { status: 'unchanged', state: 'resident', bytes: 0, isMetadata: true };
      } catch (error) {
        item.result = resultOfError(error);
      }
    }
    return live;
  }

  private statesOf(items: Item[]): Promise<(FileState | undefined)[]> {
    return readStates(
      this.programs.ngls,
      items.map(({ path }) => path),
    );
  }

  private flags(action: Move): string[] {
    const { configFile, endpoints = [], excludeEndpoints = [], keepRemote } = this.options;
    const sizes = { 'default-stub-size': this.options.defaultStubSize, 'force-stub-size': this.options.forceStubSize };
    const own: Record<Move, string[]> = {
      migrate: Object.entries(sizes).flatMap(([flag, size]) => (size === undefined ? [] : `--${flag}=${size}`)),
      premigrate: ['--premigrate'],
      recall: keepRemote ? ['--no-delete-remote'] : [],
    };
    return [
      `--config-file=${configFile}`,
      ...own[action],
      ...endpoints.map((pattern) => `--endpoint=${pattern}`),
      ...excludeEndpoints.map((pattern) => `--endpoint-exclude=${pattern}`),
    ];
  }
}

function noState(): Result {
  return { status: 'failed', bytes: 0, reason: 'ngls gave no state for it. Run ngls on it to see why.' };
}

function judge(
  action: Move,
  { stat, before }: LiveItem,
  state: FileState | undefined,
  wasNamed: boolean,
  program: string,
  { isOk, stderr }: Call,
): Result {
  if (state === undefined) return noState();
  // A [FileMatch] section may tell ngmigrate to keep all the content, which then is its success.
  const isKeptWhole = action === 'migrate' && state === 'premigrated' && isOk;
  if (!GOALS[action].includes(state) && !isKeptWhole) {
    // For a person to read. It may be about any file of the call.
    const said = stderr.trim().split('\n').at(-1)?.slice(0, MAX_SAID);
    const reason = `${program} left it ${state}.${said ? ` The call's last message was "${said.replaceAll('"', "'")}".` : ''}`;
    return { status: 'failed', bytes: 0, reason };
  }
  if (!wasNamed || state === before) return { status: 'unchanged', state, bytes: 0 };
  return { status: 'done', state, bytes: Number(stat.size) };
}
