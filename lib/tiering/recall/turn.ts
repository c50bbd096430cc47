// One turn at the desk: a bounded amount of work for the first of some requests.
import { createHash } from 'node:crypto';
import { closeSync, constants, mkdirSync, openSync } from 'node:fs';
import { lstat } from 'node:fs/promises';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { tryLockByte } from '../../base/posix/file-control.js';
import { type ByteString, toBuffer, toByteString, toText } from '../../mover/hsm/bytes.js';
import type { Outcome } from '../../mover/hsm/outcome.js';
import type { Context } from '../../site/context.js';
import { AuditLog, auditEntry, auditPath } from '../audit.js';
import { BATCH_BYTES, type TieringSettings, tieringSettings } from '../settings.js';
import { withPatience } from '../waiting.js';
import { countFailure, listDirectories, namedItems } from './expand.js';
import { type DeviceFinder, deviceFinder } from './paths.js';
import { afterTrouble, hold, putOff, putOffItem } from './put-off.js';
import { recallFiles } from './recall-files.js';
import { isFinal, isLabel, PRIORITIES, shown, statusOf, type TurnResult } from './request.js';
import { type Item, KINDS, type RecallStore, recallStore, type StoredRequest } from './store.js';

interface Share {
  request: StoredRequest;
  item: Item;
}

/** How soon to ask again about a request that another turn is serving. */
const BUSY_MS = 3000;

/** Gives a result for each request that it reached, which includes the first. */
export async function takeTurn(context: Context, ids: string[], signal: AbortSignal): Promise<TurnResult[]> {
  const locks = join(context.data, 'locks');
  mkdirSync(locks, { recursive: true, mode: 0o700 });
  // Each request has a byte of this file. Closing it frees them all, and so does a crash.
  const lockFile = openSync(join(locks, 'recall-requests'), constants.O_RDWR | constants.O_CREAT, 0o600);
  try {
    const tryClaim = (id: string): boolean =>
      tryLockByte(lockFile, createHash('sha256').update(id).digest().readBigUInt64LE() >> 2n);
    return await new Turn(context, signal).run(ids.filter(isLabel), tryClaim);
  } finally {
    closeSync(lockFile);
  }
}

class Turn {
  private readonly store: RecallStore;
  private readonly settings: TieringSettings;
  private readonly deviceOf: DeviceFinder;
  /** Who wants each file. Requests that overlap share its one recall. */
  private readonly wanted = new Map<ByteString, Share[]>();
  private readonly outcomes = new Map<ByteString, Outcome>();
  private bytes: number = 0;
  /** How many of its files were waiting for a target. */
  private crowd: number = 0;

  constructor(
    private readonly context: Context,
    private readonly signal: AbortSignal,
  ) {
    this.store = recallStore(context.data);
    this.settings = tieringSettings(context.site);
    this.deviceOf = deviceFinder(context);
  }

  async run(ids: string[], tryClaim: (id: string) => boolean): Promise<TurnResult[]> {
    const idle: TurnResult[] = [];
    const opened = new Map<StoredRequest, Item[]>();
    let paths = 0;
    for (const id of ids) {
      if (paths >= this.settings.batch_files) break;
      const isOurs = tryClaim(id);
      const request = this.store.find(id);
      if (!request) idle.push({ status: statusOf(id, 'failed', 'The request is not in recalls.db. Send it again.') });
      else if (isFinal(request.status) || !isOurs || request.dueAt > Date.now())
        idle.push({ status: request.status, retryMs: isOurs ? request.dueAt - Date.now() : BUSY_MS });
      else {
        paths += request.paths?.length ?? 1;
        opened.set(request, await namedItems(request, this.deviceOf));
      }
    }
    if (opened.size === 0) return idle;
    this.store.transaction(() => {
      for (const [request, items] of opened) this.open(request, items);
    });
    const reached = await this.gather([...opened.keys()]);
    try {
      await this.recall(reached);
    } finally {
      this.store.transaction(() => this.settle(reached));
    }
    this.signal.throwIfAborted();
    return [
      ...idle,
      ...reached.map(({ status, dueAt }) => ({ status, retryMs: dueAt ? dueAt - Date.now() : undefined })),
    ];
  }

  private open(request: StoredRequest, items: Item[]): void {
    for (const item of items) this.store.putItem(request.id, item);
    if (this.store.nextKind(request.id) === KINDS.putOff) this.store.reviveItems(request.id);
    request.status.state = 'running';
    if (request.status.failed === 0) request.status.reason = undefined;
    this.store.save(Object.assign(request, { paths: null, dueAt: 0 }), false);
  }

  /** Takes files from the requests in order until the turn is full, and gives those that it got to. */
  private async gather(requests: StoredRequest[]): Promise<StoredRequest[]> {
    const reached: StoredRequest[] = [];
    let room = this.settings.batch_files;
    for (const request of requests) {
      if (room <= 0 || this.bytes >= BATCH_BYTES) break;
      reached.push(request);
      const next = this.store.nextKind(request.id);
      if (next === KINDS.partlyListed || next === KINDS.directory)
        await listDirectories(this.store, request, room, this.signal);
      for (const item of this.store.items(request.id, KINDS.file, room)) {
        if (this.bytes >= BATCH_BYTES) break;
        room--;
        const shares = this.wanted.get(item.path) ?? [];
        if (shares.length === 0) this.bytes += await missingBytes(item.path);
        if (item.trouble) this.crowd++;
        this.wanted.set(item.path, [...shares, { request, item }]);
      }
    }
    return reached;
  }

  private async recall(requests: StoredRequest[]): Promise<void> {
    const priority = PRIORITIES.find((each) => requests.some((request) => request.priority === each)) ?? 'normal';
    const name = `${hostname()}-${process.pid}`;
    const log = new AuditLog(auditPath(this.context.data, `recalls-${new Date().toISOString().slice(0, 10)}`, name));
    let logError: unknown;
    try {
      await recallFiles(
        this.context,
        [...this.wanted.keys()].map(toBuffer),
        { signal: this.signal, priority },
        (given, mover) => {
          const path = toByteString(given.path);
          const [{ request, item }] = this.wanted.get(path) as [Share];
          // A probe that was cut short proves nothing.
          if (given.trouble && this.signal.aborted) return;
          const outcome = given.trouble
            ? afterTrouble(given, given.trouble, { request, item, crowd: this.crowd }, this.settings)
            : withPatience(given, item.waitingSince ?? undefined, this.settings);
          this.outcomes.set(path, outcome);
          const wasWaiting = outcome.trouble ? item.trouble : item.waitingSince;
          // A directory may hold millions of files that never left.
          if (outcome.status === 'unchanged' || (outcome.status === 'waiting' && wasWaiting)) return;
          const { id, requester } = request;
          try {
            log.add(
              auditEntry({ action: 'recall', device: this.deviceOf(path), mover, request: id, requester }, outcome),
            );
          } catch (error) {
            logError ??= error;
          }
        },
      );
    } finally {
      log.close();
    }
    if (logError) throw logError;
  }

  private settle(requests: StoredRequest[]): void {
    const results = new Map(requests.map((request): [StoredRequest, Outcome[]] => [request, []]));
    for (const [path, outcome] of this.outcomes)
      for (const [at, share] of (this.wanted.get(path) ?? []).entries()) {
        this.settleItem(share, outcome, at === 0);
        results.get(share.request)?.push(outcome);
      }
    for (const request of requests) {
      const { id, status } = request;
      const next = this.store.nextKind(id);
      if (next === undefined) status.state = status.failed > 0 ? 'failed' : 'done';
      if (next === KINDS.putOff) putOff(request, this.store.items(id, next, this.settings.batch_files), this.settings);
      hold(request, results.get(request) ?? []);
      this.store.save(request, next === undefined);
    }
  }

  private settleItem({ request, item }: Share, outcome: Outcome, isFirst: boolean): void {
    const { status, bytes, cause, reason, trouble } = outcome;
    const { id, status: counts } = request;
    const isFailure = status === 'failed' || (status === 'skipped' && cause !== 'missing');
    // One that has failed in trouble has had its tries while it waited.
    if (status === 'waiting' || (isFailure && !trouble && item.failures < this.settings.retries)) {
      this.store.putItem(id, putOffItem(item, outcome, this.settings));
      return;
    }
    this.store.removeItem(id, item);
    if (status === 'done' && isFirst)
      Object.assign(counts, { recalled: counts.recalled + 1, bytes: counts.bytes + bytes });
    else if (status === 'done' || status === 'unchanged') counts.online++;
    else if (item.isNamed) countFailure(request, `${shown(toText(item.origin))}: ${reason}`);
    // Anyone may read a status, so it never names a file that the caller did not.
    else if (isFailure)
      countFailure(request, `A file in ${shown(toText(item.origin))} was not recalled. The view "actions" says why.`);
  }
}

/** About how much a recall would have to fetch. */
async function missingBytes(path: ByteString): Promise<number> {
  const stat = await lstat(toBuffer(path)).catch(() => undefined);
  return stat ? Math.max(stat.size - stat.blocks * 512, 0) : 0;
}
