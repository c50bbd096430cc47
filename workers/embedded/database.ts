// The dev server makes its schema only if its file does not exist, one statement at a time, and never migrates it. So a
// database suits only a program that would have made the same, and only if the first start was not cut short.
import { createHash } from 'node:crypto';
import { existsSync, fstatSync, readFileSync, rmSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { readAt, withFile, writeAtomically } from '../../lib/base/files.js';
import { isProgram } from '../../lib/base/host/programs.js';
import { isHeld } from '../../lib/base/posix/lock.js';
import type { Context } from '../../lib/site/context.js';
import { ownsDataDir } from '../../lib/site/data-dir.js';
import { cachePath, fetchBinary, findTemporalBinary, installedBinaries, type Log, namedBinary } from './binary.js';
import type { Schema } from './sqlite.js';
import { type ServerFiles, serverFiles } from './state.js';

/** A program and a database that have served together. While neither changes, there is no need to compare them. */
interface Match {
  binary: string;
  binaryStamp: string;
  databaseStamp: string;
  /** By this a copy of the database is known too. It is read once the server has stopped. */
  schemaDigest?: string;
}

/** Where SQLite's header counts the changes of the schema. */
const SCHEMA_COOKIE = { offset: 40, bytes: 4 };

/**
 * Gives the program to start, and sets aside a database that is proved to be of no use. No server may have it open.
 * `hasFailed` says that the last start ended by itself, and asks for a closer look.
 */
export async function prepareDatabase(context: Context, log: Log, hasFailed: boolean): Promise<string> {
  const files = serverFiles(context.data);
  if (existsSync(files.database)) {
    const verdict = await examine(context, files, log, hasFailed);
    if ('binary' in verdict) return verdict.binary;
    await (await import('./set-aside.js')).setAside(context.data, verdict.damage, log);
  }
  rmSync(files.record, { force: true });
  return findTemporalBinary(context.site, log);
}

/** To be called once the server answers. */
export function recordMatch({ data }: Context, binary: string): void {
  const files = serverFiles(data);
  const match: Match = { binary, binaryStamp: binaryStamp(binary), databaseStamp: databaseStamp(files.database) };
  const recorded = readMatch(files);
  if (!isDeepStrictEqual({ ...recorded, ...match }, recorded)) writeMatch(data, match);
}

/** To be called once the server has stopped. */
export async function recordSchema({ data }: Context): Promise<void> {
  const files = serverFiles(data);
  const match = readMatch(files);
  if (!match || match.schemaDigest || isHeld(files.log) || match.databaseStamp !== databaseStamp(files.database))
    return;
  const reading = (await import('./sqlite.js')).readDatabase(files.database);
  if ('schema' in reading) writeMatch(data, { ...match, schemaDigest: digestOf(reading.schema) });
}

function writeMatch(data: string, match: Match): void {
  // What root leaves in another's directory, its owner might be unable to read.
  if (statSync(data).uid === process.geteuid?.()) writeAtomically(serverFiles(data).record, JSON.stringify(match));
}

const digestOf = (schema: Schema): string =>
  createHash('sha256')
    .update(JSON.stringify([...schema]))
    .digest('hex');

async function examine(
  context: Context,
  files: ServerFiles,
  log: Log,
  hasFailed: boolean,
): Promise<{ binary: string } | { damage: string }> {
  const reading = (await import('./sqlite.js')).readDatabase(files.database);
  if ('damage' in reading) return reading;
  const match = readMatch(files);
  const binaries = await candidates(context, match, log);
  const isUnchanged =
    match?.databaseStamp === databaseStamp(files.database) || match?.schemaDigest === digestOf(reading.schema);
  const known = isUnchanged ? binaries.find((binary) => binaryStamp(binary) === match?.binaryStamp) : undefined;
  if (known && !hasFailed) return { binary: known };
  const verdict = await suitedBinary(reading.schema, binaries, match);
  if (!hasFailed || 'damage' in verdict) return verdict;
  const objection = await (await import('./trial.js')).objectionTo(verdict.binary, files.database);
  return objection ? { damage: `the server cannot start on what it holds (${objection})` } : verdict;
}

/** Without a setting, the program that made the database comes first, whatever this command's PATH has. */
async function candidates({ data, site }: Context, match: Match | undefined, log: Log): Promise<string[]> {
  const named = namedBinary(site);
  if (named) return [named];
  const found = installedBinaries();
  // Root must not run a program that another user has named.
  const earlier = ownsDataDir(data) ? match?.binary : undefined;
  if (earlier && isProgram(earlier)) found.unshift(earlier);
  else if (earlier && basename(earlier) === basename(cachePath())) found.unshift(await fetchBinary(log));
  return found.length > 0 ? [...new Set(found)] : [await fetchBinary(log)];
}

async function suitedBinary(
  schema: Schema,
  binaries: string[],
  match: Match | undefined,
): Promise<{ binary: string } | { damage: string }> {
  const [{ schemaOf }, { shortfall }] = await Promise.all([import('./trial.js'), import('./sqlite.js')]);
  let damage = '';
  let failure: unknown;
  for (const binary of binaries) {
    try {
      const needed = await schemaOf(binary);
      const missing = shortfall(schema, needed);
      if (missing.length === 0) return { binary };
      damage ||=
        shortfall(needed, schema).length === 0
          ? `its schema is incomplete, as when the server is killed in its first start (it lacks ${missing[0]})`
          : `another version of Temporal's CLI${match ? ` (${match.binary})` : ''} made it, and ${binary} does not migrate it`;
    } catch (error) {
      failure ??= error;
    }
  }
  // A program that could not be tried may be the one that suits it.
  if (failure) throw failure;
  return { damage };
}

function readMatch(files: ServerFiles): Match | undefined {
  try {
    return JSON.parse(readFileSync(files.record, 'utf8')) as Match;
  } catch {
    // It only saves time.
    return undefined;
  }
}

function binaryStamp(binary: string): string {
  const { size, mtimeMs } = statSync(binary);
  return `${size} ${mtimeMs}`;
}

/** It takes no lock, so it is safe beside a running server. */
function databaseStamp(database: string): string {
  return withFile(database, 'r', (fd) => {
    const cookie = Buffer.alloc(SCHEMA_COOKIE.bytes);
    readAt(fd, cookie, SCHEMA_COOKIE.offset);
    return `${fstatSync(fd).ino} ${cookie.readUInt32BE()}`;
  });
}
