import { isWithin, toBuffer, toByteString, toText } from '../bytes.js';
import type { Fields, Pattern } from './fields.js';
import { configuredName, literalPrefix, retrieveKey, rootOf, serves } from './naming.js';
import { samplesOf } from './samples.js';
import type { TargetConfig } from './types.js';

/** A target with the places where it was defined. */
export interface DefinedTarget {
  target: TargetConfig;
  master: Fields;
  own: Fields;
}

/** Finds what is wrong between keywords that are each valid alone. */
export function crossCheck(defined: DefinedTarget[]): void {
  for (const [at, one] of defined.entries()) {
    if (checkReferences(one)) checkRoundTrip(one);
    checkHazards(one);
    for (const earlier of defined.slice(0, at)) checkPair(earlier, one);
  }
}

const groupCount = ({ regex }: Pattern): number => (new RegExp(`${regex.source}|`).exec('')?.length ?? 1) - 1;

function checkReferences({ target, own }: DefinedTarget): boolean {
  const uses = [
    ['StoreObjectName', target.store.template, 'LocalFileRegex', target.localFiles],
    ['RemoteLocationXAttr', target.locationTemplate, 'LocalFileRegex', target.localFiles],
    ['RetrieveObjectName', target.retrieve.template, 'RemoteLocationXAttrRegex', target.locations],
  ] as const;
  const results = uses.map(([keyword, template, regexKeyword, regex]) => {
    const beyond = template.match(/\$\d/g)?.find((reference) => Number(reference[1]) > groupCount(regex));
    if (beyond === undefined) return true;
    const message = `${keyword} uses ${beyond}, but ${regexKeyword} of [Storage ${target.name}] has no such ( ) group.`;
    return own.problems.error(own.placeOf(keyword), message);
  });
  return results.every(Boolean);
}

function checkRoundTrip({ target, own }: DefinedTarget): undefined {
  for (const sample of samplesOf(target.localFiles)) {
    const name = configuredName(target, toBuffer(sample));
    if (name === undefined || /\/\.\.?(\/|$)/.test(sample)) continue;
    const retrieved = retrieveKey(target, name.location);
    if (retrieved === undefined) {
      return own.problems.error(
        own.placeOf('RemoteLocationXAttr'),
        `RemoteLocationXAttr gives "${toText(name.location)}" for ${toText(sample)}, which RemoteLocationXAttrRegex ` +
          `(${target.locations.source}) of [Storage ${target.name}] would not match on recall. Make the two agree.`,
      );
    }
    if (retrieved === name.key) continue;
    const finding = `${toText(sample)} would be stored as "${toText(name.key)}" but recalled from "${toText(retrieved)}".`;
    if (target.store.base === target.retrieve.base) {
      return own.problems.error(
        own.placeOf('RetrieveObjectName'),
        `${finding} Make RetrieveObjectName agree with StoreObjectName.`,
      );
    }
    return own.problems.warn(
      own.placeOf('RetrieveObjectBasePath'),
      `${finding} No file is freed unless both lead to its object.`,
    );
  }
}

export const SHARED_OBJECT_WARNING =
  'a copy of a stub (from cp -a, a snapshot or a backup) loses its content once the original is recalled and its object deleted.';

function checkHazards({ target, own }: DefinedTarget): void {
  if (target.deleteOnRecall)
    own.problems.warn(own.placeOf('DeleteOnRecall'), `With DeleteOnRecall, ${SHARED_OBJECT_WARNING}`);
  if (target.service.type !== 'FS') return;
  const root = rootOf(target, target.store);
  if (!isWithin(root, toByteString(target.service.mountPoint))) {
    const message = `EnsureMountPoint does not hold ${toText(root)}, where objects are stored, so it does not guard them.`;
    own.problems.warn(own.placeOf('EnsureMountPoint'), message);
  }
  if (target.service.metadata === 'disable') {
    const message = 'Without metadata on the target, a lost file is rebuilt without its owner, mode and times.';
    own.problems.warn(own.placeOf('ObjectXAttrManipulationMode'), message);
  }
}

/** A path that both targets serve. Each one's samples are also tried below the other's fixed folder. */
function sharedPath(a: TargetConfig, b: TargetConfig): string | undefined {
  const prefixes = [a, b].map(({ localFiles }) => literalPrefix(localFiles, true));
  return [a, b]
    .flatMap(({ localFiles }, at) =>
      samplesOf(localFiles).flatMap((sample) => [sample, prefixes[1 - at] + sample.slice(prefixes[at]?.length)]),
    )
    .find((path) => serves(a, toBuffer(path)) && serves(b, toBuffer(path)));
}

export function keyClashMessage(a: TargetConfig, b: TargetConfig, path: string): string {
  return (
    `[Storage ${a.name}] and [Storage ${b.name}] both serve ${path} and both have StorageKey "${a.storageKey}". ` +
    'Give each its own StorageKey.'
  );
}

/** Names the bucket or file system, to tell when two targets are really one. */
export function placeOfObjects({ service }: TargetConfig): string {
  if (service.type === 'FS') return 'FS';
  return `${service.type} ${service.endpoint} ${service.type === 'Azure' ? service.container : service.bucket}`;
}

function checkPair({ target: a }: DefinedTarget, { target: b, master }: DefinedTarget): void {
  const path = sharedPath(a, b);
  if (path === undefined) return;
  if (a.storageKey === b.storageKey)
    master.problems.error(master.placeOf('StorageKey'), keyClashMessage(a, b, toText(path)));
  const [first, second] = [a, b].map(
    (target) => `${placeOfObjects(target)} ${configuredName(target, toBuffer(path))?.key}`,
  );
  if (first !== second) return;
  const message = `[Storage ${a.name}] and [Storage ${b.name}] store the same object, which would count as two copies.`;
  master.problems.error(master.placeOf('ConfigFile'), `${message} Give each its own bucket or base path.`);
}
