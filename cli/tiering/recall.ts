import { isUtf8 } from 'node:buffer';
import { randomUUID } from 'node:crypto';
import { realpathSync, statSync } from 'node:fs';
import { type Command, Option } from 'commander';
import { InputError } from '../../lib/base/errors.js';
import { sqlString } from '../../lib/base/sql.js';
import { percentEncode } from '../../lib/base/text/names.js';
import { counted, formatCount, formatSize } from '../../lib/base/text/units.js';
import { planBudget } from '../../lib/base/threads/budget.js';
import { type Context, loadContext } from '../../lib/site/context.js';
import { allDevices } from '../../lib/site/devices.js';
import { currentUser } from '../../lib/tiering/plan/decide.js';
import { deviceFinder, forbiddenIn, pathsOf } from '../../lib/tiering/recall/paths.js';
import {
  faultOf,
  isFinal,
  PRIORITIES,
  type Priority,
  type RecallRequest,
  type RecallStatus,
  statusOf,
} from '../../lib/tiering/recall/request.js';
import { configuredService, type Service, withService } from '../../workers/service.js';
import { QUEUES } from '../../workflows/contracts.js';
import { pathArguments } from '../shared/arguments.js';
import { note, print, printJson } from '../shared/output.js';
import { addWorkerFlags, type DriveFlags, leaveBehind, writableContext } from '../shared/runs/drive.js';
import { ProgressDisplay } from '../shared/runs/progress.js';
import { interruptible } from '../shared/signals.js';
import { TIER_POOLS } from './parts/carry-out.js';

interface Flags extends DriveFlags {
  wait?: boolean;
  id?: string;
  priority?: Priority;
  requester?: string;
}

interface Errand {
  context: Context;
  flags: Flags;
  id: string;
  /** Undefined if the command only asks about an earlier one. */
  request?: RecallRequest;
  /** Whether this user could do the work, which a job on a cluster cannot. */
  mayWork: boolean;
}

const NO_WORKER = 'no worker answers: start one with `ilm up` or `ilm worker`';

export function define(command: Command): void {
  command
    .argument('[paths...]', 'files or directories')
    .option('--wait', 'return when all are on disk, and fail if any is not')
    .option('--id <id>', 'names the request, so that a repeat is done once; without paths, asks about that request')
    .addOption(new Option('--priority <level>', 'how soon (default: normal)').choices(PRIORITIES))
    .option('--requester <name>', 'whose turns it takes (default: your user name)');
  addWorkerFlags(command).action(async (paths: string[], flags: Flags) => {
    const errand = await errandOf(paths, flags);
    await interruptible((signal) =>
      withService(errand.context, { log: note }, (service) => run(errand, service, signal)),
    );
  });
}

async function errandOf(paths: string[], flags: Flags): Promise<Errand> {
  if (paths.length === 0 && flags.id === undefined)
    throw new InputError('Name the files or directories to recall, or an earlier request with --id.');
  const id = flags.id ?? randomUUID();
  const request = paths.length > 0 ? requestOf(id, pathArguments(paths), flags) : undefined;
  const isRemote = (await configuredService()) !== undefined;
  const loaded = isRemote ? await loadContext(flags).catch(() => undefined) : await loadContext(flags);
  const mayWork = !isRemote || flags.workers === true || (loaded !== undefined && ownsDevices(loaded));
  const context = mayWork ? await writableContext(flags) : { data: '', site: { devices: {} } };
  return { context, flags, id, request, mayWork };
}

function ownsDevices(context: Context): boolean {
  const owner = statSync(context.data, { throwIfNoEntry: false })?.uid;
  return owner === process.geteuid?.() && allDevices(context).length > 0;
}

function requestOf(id: string, given: Buffer[], { priority, requester }: Flags): RecallRequest {
  const paths = given.map(realIfPresent);
  const isText = paths.every((path) => isUtf8(path));
  const request: RecallRequest = {
    ...{ id, priority, requester: requester ?? currentUser().replace(/[^\w.@ -]/g, '_') },
    paths: paths.map((path) => (isText ? path.toString() : percentEncode(path, '/'))),
    encoding: isText ? undefined : 'percent',
  };
  const fault = faultOf(request);
  if (fault) throw new InputError(fault);
  return request;
}

/** A symlink in a home directory may be how the caller knows a place on a device. */
function realIfPresent(path: Buffer): Buffer {
  try {
    return realpathSync.native(path, 'buffer');
  } catch {
    return path;
  }
}

async function run(errand: Errand, service: Service, signal: AbortSignal): Promise<void> {
  const { context, flags, id, request, mayWork } = errand;
  const [{ hasResidentWorkers, withLocalWorkers }, { claimNamespace, namespaceMismatch }, { sendRecall }] =
    await Promise.all([
      import('../../workers/all-in-one.js'),
      import('../../workers/namespace.js'),
      import('../../workers/recall-desk.js'),
    ]);
  const wanted =
    flags.workers ?? (mayWork && !(await hasResidentWorkers(service)) && !(await namespaceMismatch(context, service)));
  if (wanted) await claimNamespace(context, service);
  // With no worker to answer, a refusal would be seen only in a log.
  const refusal = request && wanted && forbiddenIn(pathsOf(request), deviceFinder(context));
  if (refusal) return report(statusOf(id, 'rejected', refusal), flags);
  if (request) await sendRecall(service.client, request);
  if (request && wanted && !flags.wait) {
    const log = leaveBehind(context, flags, `recall-${percentEncode(Buffer.from(id)).slice(0, 200)}`, [
      'recall',
      `--id=${id}`,
    ]);
    return report(statusOf(id, 'received'), flags, log);
  }
  // A question needs a worker to answer it, but must not start recalls that it would then interrupt.
  const pools = flags.wait && (request || flags.workers) ? TIER_POOLS : TIER_POOLS.slice(0, 1);
  const local = { budget: planBudget(flags), pools, wanted };
  const onlyWatches = wanted && flags.wait && !pools.includes('hsm');
  const ask = (): Promise<RecallStatus> => (onlyWatches ? watchOthers : watch)(errand, service, signal);
  report(await withLocalWorkers(context, service, local, ask), flags);
}

/** Waits for other workers to carry a request out, and not for ever if there are none. */
async function watchOthers(errand: Errand, service: Service, signal: AbortSignal): Promise<RecallStatus> {
  const [{ workersOf }, { workerIdentity }, { unlessDeserted }] = await Promise.all([
    import('../../workers/inspect.js'),
    import('../../workers/identity.js'),
    import('../shared/runs/watch.js'),
  ]);
  // A mover whose slots are all busy does not poll, but the rest of its process does.
  const isTended = async (): Promise<boolean> => {
    const workers = await Promise.all([QUEUES.hsm, QUEUES.main].map((queue) => workersOf(service.client, queue)));
    return workers.flat().some((worker) => worker !== workerIdentity('command'));
  };
  const message = `No worker is recalling files. If the request was interrupted, \`ilm recall --id ${errand.id} --wait --workers\` resumes it.`;
  if (!service.embedded && !(await isTended())) note(`note: ${message}`);
  return unlessDeserted(service, { isTended, message }, signal, (stop) => watch(errand, service, stop));
}

async function watch({ flags, id, request }: Errand, { client }: Service, signal: AbortSignal): Promise<RecallStatus> {
  const { awaitRecall, confirmed } = await import('../../workers/recall-desk.js');
  const display = new ProgressDisplay();
  const giveUp = new AbortController();
  const onStatus = (status?: RecallStatus): void => {
    if (!status && !flags.wait) giveUp.abort();
    else if (flags.wait && !(status && isFinal(status)))
      display.show({ stage: 'recall', done: status?.bytes, unit: 'bytes', detail: status ? status.reason : NO_WORKER });
  };
  const until = (status: RecallStatus): boolean => {
    if (status.state === 'unknown') return !request;
    return flags.wait ? isFinal(status) : status.state !== 'received';
  };
  try {
    const status = await awaitRecall(client, id, {
      until,
      request,
      onStatus,
      signal: AbortSignal.any([signal, giveUp.signal]),
    });
    return request && flags.id !== undefined ? await confirmed(client, request, status) : status;
  } catch (error) {
    if (!giveUp.signal.aborted) throw error;
    if (!request) throw new InputError(`The status of ${id} is not to be had, as ${NO_WORKER}.`);
    note(`warning: Temporal holds the request, but ${NO_WORKER}.`);
    return statusOf(id, 'received');
  } finally {
    display.clear();
  }
}

function report(status: RecallStatus, { json }: Flags, log?: string): void {
  const { id, state, recalled, bytes, online, failed, reason } = status;
  if (['failed', 'rejected', 'unknown'].includes(state)) process.exitCode = recalled + online > 0 ? 2 : 1;
  if (json) printJson({ ...status, log });
  else if (state === 'rejected') note(`error: The request was rejected. ${reason}`);
  else if (state === 'unknown')
    note(`error: The desk does not remember a request "${id}". Send it again, with its paths.`);
  else if (state === 'received' || state === 'queued') {
    print(
      `Request ${id} is ${state}. Follow it with \`ilm recall --id ${id} --wait\`.${log ? ` Its log is ${log}.` : ''}`,
    );
  } else {
    const counts = `${counted(recalled, 'file')} recalled (${formatSize(bytes)}), ${formatCount(online)} on disk already, ${formatCount(failed)} failed`;
    print(`Request ${id} ${state === 'failed' ? 'has' : 'is'} ${state}: ${counts}.`);
    if (reason) note(`${failed > 0 ? 'error: ' : ''}${reason}`);
    if (failed > 0) note(`Each file: ilm query "SELECT path, reason FROM actions WHERE request = ${sqlString(id)}"`);
  }
}
