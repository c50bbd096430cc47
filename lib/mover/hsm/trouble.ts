// Carries a target's trouble from a request to the outcome of a file, and tells it from the fault of one object.
import { RESERVED } from './config/naming.js';
import { bufferContent } from './content/content.js';
import type { Endpoint } from './remote/endpoint.js';
import { metadataFor, uuidFrom } from './remote/objects.js';
import { TargetTrouble, type TroubleKind } from './targets/target.js';

/** Why a file failed, where the same call may well succeed later. */
export interface Trouble {
  target: string;
  kind: TroubleKind;
  /** How long the target asked to be left alone. */
  retryAfterMs?: number;
  /** Given with `triage`: just afterwards the target served a test object, so the fault may be this object's. */
  isAlone?: boolean;
}

export type Use = 'read' | 'write' | 'delete';

const PROBE_TIMEOUT_MS = 30_000;
const probes = new WeakMap<Endpoint, Map<Use, Promise<boolean>>>();

/** The failures of one file on its targets. */
export class Faults {
  private readonly texts: string[] = [];
  private blocked: Blocked | undefined;

  get all(): readonly string[] {
    return this.texts;
  }

  add(endpoint: Endpoint, error: unknown, use: Use): this {
    this.texts.push(endpoint.explain(error));
    if (error instanceof TargetTrouble) this.blocked ??= new Blocked(endpoint, error, use);
    return this;
  }

  /** Its cause is the first target that was in trouble, if one was. */
  error(preface: string = ''): Error {
    return new Error([preface, ...this.texts].join(' ').trim(), { cause: this.blocked });
  }
}

/** A target's trouble, with what is needed to ask that target again. */
export class Blocked extends Error {
  constructor(
    private readonly endpoint: Endpoint,
    private readonly fault: TargetTrouble,
    private readonly use: Use,
  ) {
    super(fault.message);
  }

  static within(error: unknown): Blocked | undefined {
    if (error instanceof Blocked) return error;
    return error instanceof Error ? Blocked.within(error.cause) : undefined;
  }

  get trouble(): Trouble {
    return { target: this.endpoint.name, kind: this.fault.kind, retryAfterMs: this.fault.retryAfterMs };
  }

  /** Files that fail together share one probe. */
  async triage(signal?: AbortSignal): Promise<Trouble> {
    const { endpoint, use } = this;
    const running = probes.get(endpoint) ?? new Map<Use, Promise<boolean>>();
    const probe = running.get(use) ?? isServing(endpoint, use, signal).finally(() => running.delete(use));
    probes.set(endpoint, running.set(use, probe));
    return { ...this.trouble, isAlone: await probe };
  }
}

/** Makes the same kind of request for another name. Any answer will do, even a refusal, except more trouble. */
async function isServing(endpoint: Endpoint, use: Use, given?: AbortSignal): Promise<boolean> {
  const timeout = AbortSignal.timeout(PROBE_TIMEOUT_MS);
  const signal = given ? AbortSignal.any([given, timeout]) : timeout;
  const key = `${use === 'write' ? endpoint.storeRoot : endpoint.retrieveRoot}${RESERVED}probe-${use}`;
  try {
    const target = await endpoint.target();
    await target.head(key, signal);
    if (use === 'read') await target.get(key, 1, () => {}, { signal });
    else if (use === 'delete') await target.remove(key, signal);
    else {
      const content = bufferContent(Buffer.from('A test of whether this target can be written.\n'));
      const metadata = metadataFor({ kind: 'file', uuid: uuidFrom('probe'), sha512: content.sha512 });
      await endpoint.holdingName(key, signal, async () => {
        await target.put(key, content, metadata, { signal, hot: true, replace: true });
        await target.remove(key, signal).catch(() => {});
      });
    }
    return true;
  } catch (error) {
    return !(error instanceof TargetTrouble || signal.aborted);
  }
}
