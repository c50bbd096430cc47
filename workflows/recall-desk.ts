import {
  ApplicationFailure,
  allHandlersFinished,
  CancellationScope,
  condition,
  defineQuery,
  defineSignal,
  defineUpdate,
  isCancellation,
  log,
  makeContinueAsNewFunc,
  proxyActivities,
  rootCause,
  setHandler,
  sleep,
  workflowInfo,
} from '@temporalio/workflow';
import type { DeskActivities, RecallActivities } from '../activities/recall.js';
import { counted } from '../lib/base/text/units.js';
import {
  faultOf,
  isFinal,
  isLabel,
  type Priority,
  type RecallRequest,
  type RecallStatus,
  type RequestQueue,
  type TurnResult,
} from '../lib/tiering/recall/request.js';
import { longWork, quickWork } from './activity-options.js';
import { PROGRESS_QUERY, type Progress, RECALL_DESK, RECALL_STATUS_QUERY, REQUEST_RECALL } from './contracts.js';
import { type Carried, DeskState } from './desk-state.js';

const requestSignal = defineSignal<[unknown]>(REQUEST_RECALL);
const { openDesk, admitRecalls } = proxyActivities<DeskActivities>({ ...quickWork(), startToCloseTimeout: '20s' });

/** Turns at once. The last is kept for urgent work, and no requester gets them all. */
const LANES = 4;
const REQUESTS_PER_TURN = 200;
const ADMISSION = { requests: 500, bytes: 400_000 };
/**
 * The SDK spends half a millisecond on each signal that it hands over, and gives up on a step after five seconds. So
 * after this many the handler is taken away until the next admission, and the SDK keeps the rest meanwhile.
 */
const SIGNALS_PER_STEP = 200;
const AFTER_TROUBLE_MS = 30_000;
/** How long running turns may delay the next run. One that takes longer goes on by itself. */
const HANDOVER_MS = 2000;
/** The order in which workers take the tasks of `ilm-hsm`, where a plan's batches have 3. */
const PRIORITY_KEYS: Record<Priority, number> = { urgent: 1, normal: 2, bulk: 4 };

/** Serves recall requests for ever. It takes no input: what it is given comes from its own earlier run. */
export async function recallDesk(carried?: Carried): Promise<never> {
  const isFresh = !workflowInfo().continuedFromExecutionRunId || carried?.version !== 1;
  const desk = new Desk(new DeskState(isFresh ? undefined : carried));
  desk.listen();
  await desk.work(isFresh);
  return makeContinueAsNewFunc<typeof recallDesk>({ workflowTaskTimeout: RECALL_DESK.taskTimeout })(desk.state.carry());
}

class Desk {
  private readonly turns = new Set<RequestQueue>();
  private isClosing: boolean = false;
  private isHandingOver: boolean = false;
  private signalsLeft: number = SIGNALS_PER_STEP;
  private trouble?: string;

  constructor(readonly state: DeskState) {}

  listen(): void {
    const { state } = this;
    this.takeSignals();
    setHandler(defineUpdate<RecallStatus, [unknown]>(REQUEST_RECALL), (given) => this.onUpdate(given), {
      validator(given: unknown): void {
        const fault = faultOf(given);
        if (fault) throw ApplicationFailure.nonRetryable(fault, 'BadRequest');
      },
    });
    setHandler(defineQuery<RecallStatus, [unknown]>(RECALL_STATUS_QUERY), (given) => this.onQuery(given));
    setHandler(defineQuery<Progress>(PROGRESS_QUERY), () => ({
      stage: state.unfinished.size + state.inbox.length > 0 || this.isBehind ? 'recall' : 'idle',
      done: state.served,
      unit: 'served',
      detail: this.trouble ?? `${counted(state.unfinished.size + state.inbox.length, 'request')} unfinished`,
    }));
  }

  /** Returns when it is time for the next run. */
  async work(isFresh: boolean): Promise<void> {
    const { heartbeatSeconds, unfinished } = await this.persist(() => openDesk(isFresh));
    for (const queue of unfinished) this.state.enqueue(queue);
    const handOver = async (): Promise<void> => {
      await condition(() => workflowInfo().continueAsNewSuggested);
      this.isClosing = true;
      await condition(() => this.turns.size === 0, HANDOVER_MS);
      this.isHandingOver = true;
      await condition(() => !this.isBehind && this.state.canBeCarried && allHandlersFinished());
    };
    await Promise.race([handOver(), this.admitForever(), this.serveForever(heartbeatSeconds)]);
  }

  /** Whether the SDK may hold signals that we have not seen. */
  private get isBehind(): boolean {
    return this.signalsLeft === 0;
  }

  private takeSignals(): void {
    this.signalsLeft = SIGNALS_PER_STEP;
    setHandler(requestSignal, (given) => this.onSignal(given));
  }

  /** A caller that hears `unknown` sends again, which would only add to a backlog. */
  private onQuery(given: unknown): RecallStatus {
    const status = this.state.status(idIn(given) ?? '');
    return status.state === 'unknown' && this.isBehind ? { ...status, state: 'received' } : status;
  }

  private onSignal(given: unknown): void {
    if (--this.signalsLeft === 0) setHandler(requestSignal, undefined);
    const fault = faultOf(given);
    if (fault === undefined) return void this.state.receive(given as RecallRequest);
    log.warn(`A recall request was rejected: ${fault}`);
    const id = idIn(given);
    if (id !== undefined) this.state.refuse(id, fault);
  }

  /** An update cannot outlive its run, so one that is still open then gets the status so far. */
  private async onUpdate(given: unknown): Promise<RecallStatus> {
    const letter = this.state.receive(given as RecallRequest);
    const current = (): RecallStatus =>
      letter.answer?.state === 'rejected' ? letter.answer : this.state.status(letter.request.id);
    await condition(() => (letter.answer !== undefined && isFinal(current())) || this.isHandingOver);
    return current();
  }

  private async admitForever(): Promise<never> {
    const { inbox } = this.state;
    for (;;) {
      await condition(() => inbox.length > 0 || this.isBehind);
      let bytes = 0;
      const letters = inbox.slice(0, ADMISSION.requests).filter((letter, at) => {
        bytes += letter.bytes;
        return at === 0 || bytes <= ADMISSION.bytes;
      });
      this.state.admitted(await this.persist(() => admitRecalls(letters.map(({ request }) => request))));
      this.takeSignals();
    }
  }

  private async serveForever(heartbeatSeconds: number): Promise<never> {
    const isAllowed = ({ priority, requester }: Omit<RequestQueue, 'ids'>): boolean => {
      const rivals = [...this.turns].filter((turn) =>
        priority === 'urgent' ? turn.priority === 'urgent' && turn.requester === requester : turn.priority !== 'urgent',
      );
      return rivals.length < LANES - 1;
    };
    for (;;) {
      await condition(() => !this.isClosing && this.turns.size < LANES && this.state.queue.has(isAllowed));
      const turn = this.state.queue.take(REQUESTS_PER_TURN, isAllowed);
      // Only the cancellation of the desk makes a turn throw, and that also ends this loop.
      if (turn) this.serve(turn, heartbeatSeconds).catch(() => {});
    }
  }

  private async serve(turn: RequestQueue, heartbeatSeconds: number): Promise<void> {
    const { ids, ...place } = turn;
    const { serveRecalls } = proxyActivities<RecallActivities>({
      ...longWork('hsm', heartbeatSeconds),
      priority: { priorityKey: PRIORITY_KEYS[turn.priority] },
    });
    this.turns.add(turn);
    const results = await serveRecalls(ids).catch((error: unknown): TurnResult[] => {
      const reason = this.reasonOf(error);
      return ids.map((id) => ({ status: { ...this.state.status(id), reason }, retryMs: AFTER_TROUBLE_MS }));
    });
    this.turns.delete(turn);
    const reached = new Set(results.map(({ status }) => status.id));
    this.state.queue.add({ ...place, ids: ids.filter((id) => !reached.has(id)) }, 'front');
    const bySeconds = new Map<number, string[]>();
    for (const { status, retryMs = 0 } of results) {
      this.state.remember(status);
      const seconds = Math.max(Math.ceil(retryMs / 1000), 0);
      if (!isFinal(status)) bySeconds.set(seconds, [...(bySeconds.get(seconds) ?? []), status.id]);
    }
    const again = async ([seconds, later]: [number, string[]]): Promise<void> => {
      if (seconds > 0) await sleep(seconds * 1000, { summary: 'Requests that were put off' });
      this.state.queue.add({ ...place, ids: later });
    };
    await Promise.all([...bySeconds].map(again));
  }

  /** The desk outlasts a full disk or a missing worker, and says meanwhile what is wrong. */
  private async persist<T>(step: () => Promise<T>): Promise<T> {
    for (;;) {
      try {
        const result = await step();
        this.trouble = undefined;
        return result;
      } catch (error) {
        this.trouble = this.reasonOf(error);
        await sleep(AFTER_TROUBLE_MS);
      }
    }
  }

  private reasonOf(error: unknown): string {
    if (isCancellation(error) && CancellationScope.current().consideredCancelled) throw error;
    return `It will be tried again after this failure: ${(rootCause(error) ?? '').slice(0, 400)}`;
  }
}

function idIn(given: unknown): string | undefined {
  const id = typeof given === 'object' ? (given as { id?: unknown } | null)?.id : given;
  return isLabel(id) ? id : undefined;
}
