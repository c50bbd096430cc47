import { errorCode } from '../../base/errors.js';
import { formatCount } from '../../base/text/units.js';
import { headOfKnown } from '../hsm/remote/absence.js';
import type { Endpoint } from '../hsm/remote/endpoint.js';
import { quoted } from '../hsm/remote/names.js';
import { describe, hashObject, isOwnUuid } from '../hsm/remote/objects.js';
import type { Session } from '../hsm/session.js';
import { type ObjectInfo, StillRestoring } from '../hsm/targets/target.js';
import type { Holding } from './demand.js';
import type { Problem } from './findings.js';
import { knownCopy, type Subject } from './subject.js';

export interface CheckOptions {
  /** Reads every object for its SHA-512. Otherwise only those whose tag is not the verified one are read. */
  content?: boolean;
  /** Allows requests that bring objects back from cold storage. */
  thaw?: boolean;
  /** When the scrub began, in milliseconds. What has passed since is not checked again. */
  since: number;
  signal?: AbortSignal;
}

export interface Verdict extends Holding {
  endpoint: Endpoint;
  /** Undefined if the object is gone, or was not asked for. */
  info?: ObjectInfo;
  fault?: { problem: Problem; reason: string };
  /** Its content was to be read, and is in cold storage. */
  isCold?: boolean;
}

/** A target that keeps failing is left alone for a while, as each request to it may take minutes to time out. */
const FAILURES_BEFORE_REST = 20;
const REST_MS = 60_000;

export const hasGoodContent = ({ fault }: Verdict): boolean => fault === undefined || fault.problem === 'bare';

/** A BlackPearl does not tell whether an object is on tape, and any read of one stages it. */
export const needsThaw = ({ config }: Endpoint, { isCold, size }: ObjectInfo): boolean =>
  size > 0 && (Boolean(isCold) || config.service.type === 'BlackPearl');

/** Whether a time lies within the scrub. One in the future comes from a wrong clock. */
export const isSince = (since: number, time: number = 0): boolean => time >= since && time <= Date.now() + 1;

/** Checks single copies, and tells the catalogue. */
export class Checker {
  private readonly failures = new Map<Endpoint, { count: number; at: number; error: unknown }>();

  constructor(
    private readonly session: Session,
    private readonly options: CheckOptions,
  ) {}

  async check(subject: Subject, endpoint: Endpoint, holding: Holding): Promise<Verdict> {
    const verdict: Verdict = { ...holding, endpoint };
    const known = knownCopy(subject, holding.copy);
    const passedAt = known?.[this.options.content ? 'verified' : 'checked'];
    if (known && !known.missing && !known.corrupt && !known.deleted && isSince(this.options.since, passedAt))
      return { ...verdict, copy: { ...holding.copy, tag: known.tag } };
    try {
      const info = await this.head(endpoint, holding);
      return { ...verdict, info, ...(await this.judge(subject, verdict, info)) };
    } catch (error) {
      this.options.signal?.throwIfAborted();
      return { ...verdict, fault: { problem: 'unreachable', reason: endpoint.explain(error) } };
    }
  }

  private async head(endpoint: Endpoint, { key }: Holding): Promise<ObjectInfo | undefined> {
    const failures = this.failures.get(endpoint);
    if (failures && failures.count >= FAILURES_BEFORE_REST && Date.now() - failures.at < REST_MS) throw failures.error;
    try {
      const info = await headOfKnown(endpoint, key, this.options.signal);
      this.failures.delete(endpoint);
      return info;
    } catch (error) {
      this.failures.set(endpoint, { count: (this.failures.get(endpoint)?.count ?? 0) + 1, at: Date.now(), error });
      throw error;
    }
  }

  private async judge(subject: Subject, verdict: Verdict, info: ObjectInfo | undefined): Promise<Partial<Verdict>> {
    const { catalogue } = this.session;
    const { endpoint, key, copy } = verdict;
    const fault = (problem: Problem, finding: string): Partial<Verdict> => {
      if (problem === 'missing' || problem === 'corrupt') catalogue.recordCopy(subject, copy, problem);
      return { fault: { problem, reason: `target ${endpoint.name}: the object ${quoted(key)} ${finding}.` } };
    };
    if (info === undefined) return fault('missing', 'is missing');
    const description = describe(info);
    if (description && (description.uuid !== subject.uuid || description.sha512 !== subject.sha512))
      return fault('missing', "is another file's");
    if (info.size !== subject.size)
      return fault('corrupt', `has ${formatCount(info.size)} bytes, not ${formatCount(subject.size)}`);

    const known = knownCopy(subject, copy);
    const tags = [copy.tag, known?.tag].filter(Boolean);
    const isTrusted = tags.includes(info.tag) && !known?.corrupt;
    const mustRead = this.options.content || !isTrusted;
    const content = mustRead ? await this.read(subject, verdict, info) : undefined;
    if (content === 'differs') return fault('corrupt', 'is corrupt: its SHA-512 is not the recorded one');
    if (content === 'cold' && known?.corrupt)
      return fault('corrupt', 'was found to be corrupt, and is in cold storage');
    if (content === 'cold' && !isTrusted && (tags.length > 0 || description === undefined))
      return fault(
        'unverified',
        'has been written since it was verified, and is in cold storage. Add --thaw to read it',
      );

    const passed = { ...copy, tag: content === 'cold' && !isTrusted ? undefined : info.tag };
    // An object that another program stored never had our metadata.
    const isOurs = isOwnUuid(subject.uuid) || (subject.record !== undefined && !subject.record.rebuilt);
    if (description === undefined && endpoint.keepsMetadata && isOurs) {
      catalogue.recordCopy(subject, passed, 'missing');
      return { copy: passed, ...fault('bare', 'has lost its metadata, without which no rebuild finds its owner') };
    }
    catalogue.recordCopy(subject, passed, content === 'matches' ? 'verified' : 'checked');
    return { copy: passed, isCold: content === 'cold' };
  }

  private async read(
    { size, sha512 }: Subject,
    { endpoint, key }: Verdict,
    info: ObjectInfo,
  ): Promise<'matches' | 'differs' | 'cold'> {
    const { thaw, signal } = this.options;
    const target = await endpoint.target();
    if (needsThaw(endpoint, info) && !thaw) return 'cold';
    try {
      if (info.isCold && size > 0) throw new StillRestoring();
      return (await hashObject(target, key, size, signal)) === sha512 ? 'matches' : 'differs';
    } catch (error) {
      // A bad sector is damage that a repair can mend.
      if (['EIO', 'EBADMSG', 'EUCLEAN'].includes(errorCode(error) ?? '')) return 'differs';
      if (!(error instanceof StillRestoring)) throw error;
      if (thaw) await target.restore?.(key, signal, 'bulk');
      return 'cold';
    }
  }
}
