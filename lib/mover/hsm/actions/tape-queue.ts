// Lets recalls from tape wait their turn before they open their files.
import { lstatSync } from 'node:fs';
import { Slots } from '../../../base/parallel.js';
import { checkExpected, type Expected, type FileRequest, type Result, Stop } from '../outcome.js';
import { fetchWidth, pathOf, type Session } from '../session.js';
import { recordAt } from '../stub/managed-file.js';
import { isOffline } from '../stub/record.js';
import { StillRestoring, type TapeOptions } from '../targets/target.js';
import { Blocked } from '../trouble.js';
import { type Source, sourcesOf, waitingForRestore } from './fetch.js';

const SILENT_MS = 2000;
/** A command says it once, however many batches it has. */
const announced = new WeakSet<Source['endpoint']>();

const isTape = ({ endpoint }: Pick<Source, 'endpoint'>): boolean => endpoint.config.service.type === 'BlackPearl';

/** Asks for all the objects of a batch at once, and recalls each file when the appliance has read its tape. */
export class TapeQueue {
  /** Of the files with a copy on tape. */
  private readonly sources = new Map<Buffer, Source[]>();
  private readonly tapeSlots: Slots;
  private readonly otherSlots: Slots;

  constructor(
    private readonly session: Session,
    requests: readonly FileRequest[],
    private readonly options: TapeOptions,
  ) {
    const { batchSize, recallLocks } = session.config;
    this.tapeSlots = new Slots(fetchWidth(session));
    this.otherSlots = new Slots(Math.min(batchSize, recallLocks));
    if (!session.endpoints.some((endpoint) => isTape({ endpoint }))) return;
    for (const request of requests) {
      const sources = this.peek(pathOf(request), Buffer.isBuffer(request) ? undefined : request.expected);
      if (sources.some(isTape)) this.sources.set(pathOf(request), sources);
    }
  }

  get isEmpty(): boolean {
    return this.sources.size === 0;
  }

  /** `recall` is told if the file's first copy has been too long on its way, so that another may serve. */
  async inTurn(path: Buffer, recall: (isFirstCold: boolean) => Promise<Result>): Promise<Result> {
    const [first, ...others] = this.sources.get(path) ?? [];
    if (!first || !isTape(first)) return (first ? this.tapeSlots : this.otherSlots).use(() => recall(false));
    const target = await first.endpoint.target();
    let isWanted = false;
    const notice = setTimeout(() => this.announce(first), SILENT_MS);
    try {
      // Any other fault comes up again in the recall, which words it and tries the other copies.
      const fault = await target
        .awaitTape?.(first.key, { ...this.options, jobSize: this.session.config.batchSize })
        .catch((error: unknown) => error);
      clearTimeout(notice);
      const isCold = fault instanceof StillRestoring;
      if (isCold && !(fault.isOverdue && others.length > 0)) throw waitingForRestore(first.endpoint, fault.retryMs);
      return await this.tapeSlots.use(() => recall(isCold));
    } catch (error) {
      const isPutOff =
        error instanceof Stop && (error.result.status === 'waiting' || error.result.cause === 'cancelled');
      isWanted = isPutOff || Boolean(this.options.signal?.aborted) || Blocked.within(error) !== undefined;
      throw error;
    } finally {
      await target.releaseTape?.(first.key, isWanted);
    }
  }

  /** A caller with a patience of its own shows the wait itself. */
  private announce({ endpoint }: Source): void {
    if (this.options.patienceMs !== undefined || announced.has(endpoint)) return;
    announced.add(endpoint);
    this.session.log.warn(
      `waiting for target ${endpoint.name} to read its tapes. Its jobs go on if this is interrupted.`,
    );
  }

  private peek(path: Buffer, expected?: Expected): Source[] {
    try {
      const record = recordAt(path);
      if (!record || !isOffline(record) || record.size === 0) return [];
      if (record.phase !== 'partial') checkExpected(lstatSync(path, { bigint: true }), expected);
      return sourcesOf(this.session, record);
    } catch {
      // Whatever is wrong with this file is reported when its turn comes.
      return [];
    }
  }
}
