import { lstatSync } from 'node:fs';
import type { Command } from 'commander';
import { InputError } from '../../lib/base/errors.js';
import { withPinned } from '../../lib/base/posix/pin.js';
import { nameToText, printable } from '../../lib/base/text/names.js';
import { counted, formatCount } from '../../lib/base/text/units.js';
import { listObjects, reconcile, type Scope } from '../../lib/mover/hsm/actions/reconcile.js';
import { type ByteString, isWithin, toBuffer, toByteString, toText } from '../../lib/mover/hsm/bytes.js';
import { literalPrefix } from '../../lib/mover/hsm/config/naming.js';
import type { Finding } from '../../lib/mover/hsm/reconcile/finding.js';
import { CONDITIONS } from '../../lib/mover/hsm/scan-state.js';
import type { Session } from '../../lib/mover/hsm/session.js';
import { pathArguments } from '../shared/arguments.js';
import { JsonArray, pathFields } from '../shared/json-array.js';
import { note, print } from '../shared/output.js';
import { addMoverFlags, type MoverFlags, withMover } from './parts/flags.js';

interface Flags extends MoverFlags {
  orphans?: boolean;
  missing?: boolean;
  list?: boolean;
}

export function define(command: Command): void {
  addMoverFlags(command)
    .argument('[directories...]', 'the local trees to compare with (default: those that the targets serve)')
    .option('--orphans', 'show only objects that no file refers to')
    .option('--missing', 'show only files with a copy that is gone, corrupt or was never made')
    .option('--list', 'only list the objects, and read no local tree')
    .addHelpText(
      'after',
      '\nColumns: status, target, size, location, path. Exits with 2 if a copy or a stub has a fault, or something could not be read.',
    )
    .action((directories: string[], flags: Flags) =>
      withMover(flags, async ({ session }) => {
        if (flags.list && (flags.orphans || flags.missing || directories.length > 0)) {
          throw new InputError('--list reads no local tree. Give it without directories, --orphans and --missing.');
        }
        if (flags.list) return show(listObjects(session), flags);
        const scope = await scopeOf(session, directories);
        await show(reconcile(session, scope.roots, scope), flags);
      }),
    );
}

const outermost = (folders: ByteString[]): Buffer[] =>
  [...new Set(folders)]
    .filter((folder) => !folders.some((other) => other !== folder && isWithin(folder, other)))
    .map(toBuffer);

async function scopeOf({ endpoints, log }: Session, directories: string[]): Promise<Scope> {
  const served = endpoints.flatMap(({ config: { localFiles } }) => {
    const prefix = literalPrefix(localFiles, !localFiles.source.includes('|'));
    const folder = prefix.slice(0, Math.max(0, prefix.lastIndexOf('/')));
    if (folder !== '') return [folder];
    if (directories.length > 0) return [];
    throw new InputError(
      `LocalFileRegex ${localFiles.source} names no directory. Give the directories to compare with, or --list.`,
    );
  });
  const roots = outermost(directories.length > 0 ? pathArguments(directories).map(toByteString) : served);
  for (const root of roots) {
    const stat = lstatSync(root, { throwIfNoEntry: false });
    if (stat?.isDirectory()) await withPinned(root, () => {});
    else if (stat) throw new InputError(`${nameToText(root)} is not a directory. Give the real path of one.`);
  }
  const onDoubt = (message: string): void => {
    log.warn(`${message} No object is called an orphan until that is settled.`);
    process.exitCode = 2;
  };
  return { roots, served: outermost(served), onDoubt };
}

function isShown({ status }: Finding, { orphans, missing }: Flags): boolean {
  if (!orphans && !missing) return true;
  return Boolean(status === 'orphan' ? orphans : missing && (status === 'missing' || status === 'corrupt'));
}

function lineOf({ target, key, location, size, status, path, condition, reason }: Finding): string {
  const remarks = [condition && CONDITIONS[condition], reason].filter(Boolean);
  const cells = [
    status?.padEnd(7),
    target || '-',
    String(size).padStart(13),
    toText(location ?? key) || '-',
    path && nameToText(path),
    remarks.length > 0 && `(${remarks.join('; ')})`,
  ];
  return printable(cells.filter(Boolean).join('  '));
}

async function show(findings: AsyncIterable<Finding>, flags: Flags): Promise<void> {
  const array = flags.json ? new JsonArray() : undefined;
  const counts = { ok: 0, orphan: 0, unknown: 0, missing: 0, corrupt: 0, objects: 0, stubs: 0 };
  for await (const finding of findings) {
    const { target, key, location, size, status, path, condition, reason } = finding;
    counts[status ?? 'ok']++;
    if (key !== '' && status !== 'missing') counts.objects++;
    if (condition) counts.stubs++;
    if (!isShown(finding, flags)) continue;
    const place = { target, object: toText(key), location: location && toText(location) };
    if (array) array.add({ status, ...place, size, ...(path && pathFields(path)), condition, reason });
    else print(lineOf(finding));
  }
  array?.end();
  const objects = counted(counts.objects, 'object');
  const faults = [
    `${formatCount(counts.missing)} missing`,
    counts.corrupt > 0 && `${formatCount(counts.corrupt)} corrupt`,
    counts.unknown > 0 && `${formatCount(counts.unknown)} unknown`,
    counts.stubs > 0 && `${formatCount(counts.stubs)} with a stub that was stripped or written to (see ilm ngls)`,
  ].filter(Boolean);
  note(flags.list ? `${objects}.` : `${objects}, ${formatCount(counts.orphan)} orphaned; ${faults.join(', ')}.`);
  if (counts.missing + counts.corrupt + counts.unknown + counts.stubs > 0) process.exitCode = 2;
}
