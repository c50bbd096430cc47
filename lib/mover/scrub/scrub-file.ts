import { counted } from '../../base/text/units.js';
import { liveCopies } from '../catalogue/item.js';
import { serves } from '../hsm/config/naming.js';
import { reasonOf } from '../hsm/outcome.js';
import type { Endpoint } from '../hsm/remote/endpoint.js';
import type { Session } from '../hsm/session.js';
import type { Copy } from '../hsm/stub/record.js';
import { type Checker, type CheckOptions, hasGoodContent, type Verdict } from './check.js';
import { type Demand, demandOf, holdingsOn } from './demand.js';
import type { Fault, Problem } from './findings.js';
import { adoptCopies, makeCopy, originOf, retag } from './repair.js';
import { withSpooled } from './spool.js';
import { isSameCopy, plainCopy, type Subject } from './subject.js';

export interface FileOptions extends CheckOptions {
  repair?: boolean;
  /** Where a repair keeps the content on its way. */
  spoolDir: string;
}

export interface FileResult {
  faults: Fault[];
  copies: number;
  cold: number;
  repaired: number;
  isThin: boolean;
}

/** One target's part in one file. */
interface Place {
  endpoint: Endpoint;
  isDemanded: boolean;
  /** Undefined if the file names no copy there. */
  verdict?: Verdict;
  made?: Copy;
  /** A good copy that only the catalogue names. A recall finds it too. */
  unnamed?: Copy;
  /** Why the repair failed. */
  failure?: string;
}

const MENDABLE: Problem[] = ['missing', 'corrupt', 'bare'];

const isGood = ({ verdict, made }: Place): boolean => Boolean(made ?? (verdict && hasGoodContent(verdict)));

const needsCopy = ({ isDemanded, verdict, made }: Place): boolean =>
  isDemanded && !made && (verdict === undefined || MENDABLE.some((problem) => problem === verdict.fault?.problem));

/** Checks the copies of one file, and repairs them if asked. */
export class FileScrub {
  private readonly demand: Demand;
  private readonly places: Place[];

  constructor(
    private readonly session: Session,
    private readonly checker: Checker,
    private readonly subject: Subject,
    private readonly options: FileOptions,
  ) {
    this.demand = demandOf(session.config, subject);
    this.places = session.endpoints.map((endpoint) => ({
      endpoint,
      isDemanded: this.demand.targets.includes(endpoint.config),
    }));
  }

  async run(): Promise<FileResult> {
    const { repair, signal } = this.options;
    await Promise.all(this.places.filter(({ isDemanded }) => isDemanded).map((place) => this.check(place)));
    // A target that is being retired matters only while the others are not enough.
    if (this.places.some(needsCopy) || !this.places.some(isGood))
      await Promise.all(this.places.filter(({ isDemanded }) => !isDemanded).map((place) => this.check(place)));
    if (repair && this.places.some(needsCopy)) await this.repair();
    if (!this.places.some(isGood)) for (const place of this.places) place.unnamed = await this.findMade(place.endpoint);
    // A read-only file keeps its old tags, and the catalogue has the new ones.
    await retag(this.subject, this.tagsToRecord(), signal).catch(() => signal?.throwIfAborted());
    return this.result();
  }

  private async check(place: Place): Promise<void> {
    place.verdict = await this.bestOf(place.endpoint, this.subject.copies);
  }

  private async bestOf(endpoint: Endpoint, copies: Copy[]): Promise<Verdict | undefined> {
    let first: Verdict | undefined;
    for (const holding of holdingsOn(endpoint, this.session.config, copies)) {
      const verdict = await this.checker.check(this.subject, endpoint, holding);
      if (verdict.fault === undefined) return verdict;
      first ??= verdict;
    }
    return first;
  }

  private tagsToRecord(): Copy[] {
    return this.places.flatMap(({ verdict, made }) => {
      if (verdict === undefined || made) return [];
      if (verdict.fault?.problem === 'corrupt' && verdict.copy.tag === verdict.info?.tag)
        return [{ ...verdict.copy, tag: undefined }];
      return this.options.repair && verdict.fault === undefined ? [verdict.copy] : [];
    });
  }

  private async repair(): Promise<void> {
    const { session, subject, places } = this;
    const { signal } = this.options;
    try {
      for (const place of places.filter(needsCopy)) place.made = await this.findMade(place.endpoint);
      if (places.some(needsCopy)) await this.makeCopies();
    } catch (error) {
      signal?.throwIfAborted();
      for (const place of places.filter(needsCopy)) place.failure ??= reasonOf(error);
    }
    const made = places.flatMap(({ endpoint, made: copy, verdict: bad }) => (copy ? [{ endpoint, copy, bad }] : []));
    if (made.length === 0) return;
    await adoptCopies(session, subject, made, signal).catch((error: unknown) => {
      signal?.throwIfAborted();
      for (const place of places.filter((each) => each.made)) {
        place.made = undefined;
        place.failure = reasonOf(error);
      }
    });
  }

  /** A repair of another stub of this content, or one that was killed, may have made the copy already. */
  private async findMade(endpoint: Endpoint): Promise<Copy | undefined> {
    const { item, copies } = this.subject;
    const others = (item ? liveCopies(item) : []).filter(
      (known) => !known.missing && !known.corrupt && !copies.some((copy) => isSameCopy(copy, known)),
    );
    const verdict = await this.bestOf(endpoint, others.map(plainCopy));
    // A cold copy that has never been verified passes without a tag.
    return verdict?.fault === undefined && verdict?.copy.tag !== undefined ? verdict.copy : undefined;
  }

  private async makeCopies(): Promise<void> {
    const { session, subject, places, options } = this;
    const { signal } = options;
    const verdicts = places.flatMap(({ verdict }) => verdict ?? []);
    const adopted = places.flatMap(({ endpoint, made }) =>
      endpoint.holdings(made ? [made] : []).map((holding): Verdict => ({ ...holding, endpoint })),
    );
    const partSizes = await Promise.all(
      places.filter(({ isDemanded }) => isDemanded).map(({ endpoint }) => partSizeOn(endpoint, subject.size)),
    );
    const onCorrupt = (source: Verdict, reason: string): void => {
      source.fault = { problem: 'corrupt', reason };
      session.catalogue.recordCopy(subject, source.copy, 'corrupt');
    };
    const sources = [...verdicts.filter(hasGoodContent), ...adopted];
    await withSpooled(subject, sources, partSizes.flat(), { ...options, onCorrupt }, async (content) => {
      const origin = await originOf(subject, [...new Set([...sources, ...verdicts])], options);
      for (const place of places.filter(needsCopy)) {
        const { endpoint, verdict: bad } = place;
        try {
          place.made = await makeCopy(session, subject, { endpoint, bad }, { content, origin, signal });
        } catch (error) {
          signal?.throwIfAborted();
          place.failure = endpoint.explain(error);
        }
      }
    });
  }

  private result(): FileResult {
    const { places, demand, subject } = this;
    const { path, uuid, state } = subject;
    const demanded = places.filter(({ isDemanded }) => isDemanded);
    // The targets that the endpoint patterns left out are taken at the record's word.
    const unasked = this.session.config.targets.filter(
      (target) =>
        !places.some(({ endpoint }) => endpoint.config === target) &&
        subject.copies.some(({ key }) => key === target.storageKey),
    );
    const copies = demanded.filter(isGood).length;
    const recorded = demanded.filter(({ verdict, made }) => verdict ?? made).length;
    const isShort = recorded + unasked.filter((target) => demand.targets.includes(target)).length < demand.needed;
    const mayBeHeld = (place: Place): boolean =>
      isGood(place) ||
      place.unnamed !== undefined ||
      ['unreachable', 'unverified'].includes(place.verdict?.fault?.problem ?? '');
    const lost = state !== 'premigrated' && unasked.length === 0 && !places.some(mayBeHeld);

    const faults = demanded.flatMap(({ endpoint, verdict, made, unnamed, failure }): Fault[] => {
      const isWorthSaying = isShort || made || failure;
      const lack = unnamed ? "has a copy that the file's record does not name" : 'has no copy';
      const absence = { problem: 'too-few' as const, reason: `target ${endpoint.name} ${lack}.` };
      const fault = verdict ? verdict.fault : isWorthSaying && absence;
      if (!fault) return [];
      const reason = failure ? `${fault.reason} The repair failed: ${failure}` : fault.reason;
      return [
        { path, uuid, state, problem: fault.problem, target: endpoint.name, reason, repaired: Boolean(made), lost },
      ];
    });
    if (isShort && faults.every(({ repaired }) => repaired)) {
      const isServed = demand.targets.some((target) => serves(target, path));
      const remedy = isServed ? '' : ' Use the configuration that migrated it.';
      const reason = `it has fewer than the ${counted(demand.needed, 'copy', 'copies')} that it needs.${remedy}`;
      faults.push({ path, uuid, state, problem: 'too-few', reason, repaired: false, lost });
    }
    return {
      faults,
      copies,
      cold: demanded.filter(({ verdict }) => verdict?.isCold).length,
      repaired: places.filter(({ made }) => made).length,
      isThin: !isShort && recorded < demanded.length,
    };
  }
}

/** A target that cannot say fails again, with its reason, when its copy is made. */
async function partSizeOn(endpoint: Endpoint, size: number): Promise<number[]> {
  try {
    const partSize = (await endpoint.target()).partSize(size);
    return partSize === undefined ? [] : [partSize];
  } catch {
    return [];
  }
}
