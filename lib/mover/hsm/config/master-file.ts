import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import picomatch from 'picomatch';
import { InputError } from '../../../base/errors.js';
import { nameToText } from '../../../base/text/names.js';
import { baseName, toByteString } from '../bytes.js';
import { crossCheck, type DefinedTarget } from './cross-checks.js';
import { byteCount, Fields, integer, oneOf, type Pattern, pattern, text } from './fields.js';
import { formatProblem, type Problem, Problems, parseIni, readReferenced, type Section } from './ini.js';
import { readTargetFile } from './target-file.js';
import type { FileMatch, NgeneaConfig } from './types.js';

export const DEFAULT_CONFIG_FILE = '/opt/arcapix/etc/ngenea.conf';
const MAX_SECTIONS = 500;

/** Reads the master file and each target's file, and finds all their problems. Use `config` only if none is an error. */
export function checkConfig(path: string): { config: NgeneaConfig; problems: Problem[] } {
  const file = resolve(path);
  const problems = new Problems();
  const missing = 'There is no such file. Name the master file with --config-file, or ngenea_conf under [tiering].';
  const content = existsSync(file) ? readReferenced(file, { file }, problems) : problems.error({ file }, missing);
  const sections = content === undefined ? [] : knownSections(parseIni(file, content, problems), problems);
  const ofKind = (kind: string): Section[] => sections.filter((section) => section.kind === kind);
  if (content !== undefined && ofKind('storage').length === 0) {
    problems.error({ file }, 'There is no [Storage name] section. Add one for each target.');
  }
  const files = [file];
  const defined = ofKind('storage').flatMap((section) => readStorage(section, files, problems) ?? []);
  crossCheck(defined);
  const general = generalFields(file, ofKind('general'), problems);
  const config: NgeneaConfig = {
    file,
    files,
    minCopies: general.optional('MinMigrateEndpointCount', integer(0)) ?? 0,
    batchSize: general.optional('MaxJobPartFileCount', integer(1)) ?? 512,
    recallLocks: general.optional('MaxTransparentRecallLockCount', integer(1)) ?? 19,
    targets: defined.map(({ target }) => target),
    fileMatches: ofKind('filematch').map((section) => readFileMatch(section, problems)),
  };
  general.finish('[General]');
  const order = (problem: Problem): number => files.indexOf(problem.file) * 2 ** 24 + (problem.line ?? 0);
  return { config, problems: problems.list.sort((a, b) => order(a) - order(b)) };
}

/** Throws an InputError that lists every error. Warnings go to `warn`. */
export function loadConfig(path: string, warn: (message: string) => void = () => {}): NgeneaConfig {
  const { config, problems } = checkConfig(path);
  const errors = problems.filter(({ severity }) => severity === 'error');
  if (errors.length > 0) {
    throw new InputError(`The Ngenea configuration cannot be used:\n${errors.map(formatProblem).join('\n')}`);
  }
  for (const problem of problems) warn(formatProblem(problem).replace(': warning: ', ': '));
  return config;
}

function knownSections(sections: Section[], problems: Problems): Section[] {
  const beyond = sections[MAX_SECTIONS];
  if (beyond) problems.error(beyond, `A master file may have up to ${MAX_SECTIONS} sections. Merge some of them.`);
  return sections.slice(0, MAX_SECTIONS).filter((section, at) => {
    const { kind, name } = section;
    if (kind === 'general') return true;
    if (kind !== 'storage' && kind !== 'filematch') {
      return problems.error(section, 'A section must be [General], [Storage name] or [FileMatch name].');
    }
    if (name === '')
      return problems.error(section, 'This section needs a name, as in [Storage name] or [FileMatch name].');
    const twin = sections.slice(0, at).find((other) => other.kind === kind && other.name === name);
    if (twin) problems.error(section, `The name "${name}" is already used on line ${twin.line}. Choose another.`);
    return true;
  });
}

function generalFields(file: string, sections: Section[], problems: Problems): Fields {
  return new Fields(
    { file, line: sections[0]?.line ?? 1, entries: sections.flatMap(({ entries }) => entries) },
    problems,
  );
}

function readStorage(section: Section, files: string[], problems: Problems): DefinedTarget | undefined {
  const master = new Fields(section, problems);
  const type = master.required('StorageType', oneOf('AmazonS3', 'BlackPearl', 'Azure', 'Google', 'FS'), undefined);
  const storageKey = master.optional('StorageKey', parseStorageKey) ?? 'lc';
  const localFiles =
    master.optional('LocalFileRegex', pattern) ?? (master.has('LocalFileRegex') ? undefined : pattern('.+'));
  const locations = master.required<Pattern | undefined>('RemoteLocationXAttrRegex', pattern, undefined);
  const name = master.required('ConfigFile', text, undefined);
  master.finish('[Storage]');
  if (name === undefined) return undefined;
  const folder = dirname(section.file);
  const file = resolve(folder, name);
  const content = readReferenced(file, master.placeOf('ConfigFile'), problems);
  if (content === undefined || type === undefined) return undefined;
  files.push(file);
  const sections = parseIni(file, content, problems).filter(
    (part) => part.kind === 'general' || problems.error(part, "A target's file has only a [General] section."),
  );
  const own = generalFields(file, sections, problems);
  const settings = readTargetFile(type, { fields: own, folder, files });
  if (localFiles === undefined || locations === undefined) return undefined;
  return { target: { name: section.name, storageKey, localFiles, locations, ...settings }, master, own };
}

function parseStorageKey(value: string): string {
  if (Buffer.byteLength(value) === 2 && value !== 'sz') return value;
  throw new InputError(`must be two bytes other than "sz", not "${value}".`);
}

/** Matches shell patterns as fnmatch does: a star takes a leading dot and any other character of a name. */
export function globMatcher(patterns: string[], extended: boolean): (name: string) => boolean {
  const options = { dot: true, nobrace: true, nonegate: !extended, noextglob: !extended, posix: true, flags: 's' };
  const regexes = patterns.map((glob) => picomatch.makeRe(extended ? glob : glob.replace(/[()]/g, '\\$&'), options));
  return (name) => regexes.some((regex) => regex.test(name));
}

function readFileMatch(section: Section, problems: Problems): FileMatch {
  const fields = new Fields(section, problems);
  const mask = fields.optional('BasenameMask', (value) =>
    globMatcher(
      value
        .split('|')
        .map((glob) => glob.trim())
        .filter(Boolean),
      false,
    ),
  );
  const paths = fields.optional('PathnameRegex', pattern);
  const stubSize = fields.optional('StubSize', byteCount(-1)) ?? -1;
  fields.finish('[FileMatch]');
  const matches = (path: Buffer): boolean =>
    (mask?.(nameToText(baseName(path))) ?? true) && (paths?.regex.test(toByteString(path)) ?? true);
  return { name: section.name, matches, stubSize };
}
