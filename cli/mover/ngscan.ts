import { lstatSync } from 'node:fs';
import type { Command } from 'commander';
import { InputError } from '../../lib/base/errors.js';
import { withPinned } from '../../lib/base/posix/pin.js';
import { nameToText, printable } from '../../lib/base/text/names.js';
import { counted, formatCount } from '../../lib/base/text/units.js';
import { type Finding, listObjects, reconcile } from '../../lib/mover/hsm/actions/reconcile.js';
import { isWithin, toBuffer, toByteString, toText } from '../../lib/mover/hsm/bytes.js';
import { literalPrefix } from '../../lib/mover/hsm/config/naming.js';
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
    .option('--orphans', 'show only objects that no file in those trees refers to')
    .option('--missing', 'show only files whose object is gone')
    .option('--list', 'only list the objects, and read no local tree')
    .addHelpText('after', '\nColumns: status, target, size, location, path. Exits with 2 if an object is missing.')
    .action((directories: string[], flags: Flags) =>
      withMover(flags, async ({ session }) => {
        if (flags.list && (flags.orphans || flags.missing || directories.length > 0)) {
          throw new InputError('--list reads no local tree. Give it without directories, --orphans and --missing.');
        }
        await show(flags.list ? listObjects(session) : reconcile(session, await rootsOf(session, directories)), flags);
      }),
    );
}

async function rootsOf({ endpoints, log }: Session, directories: string[]): Promise<Buffer[]> {
  const served = endpoints.map(({ config: { localFiles } }) => {
    const prefix = literalPrefix(localFiles, !localFiles.source.includes('|'));
    const folder = prefix.slice(0, Math.max(0, prefix.lastIndexOf('/')));
    if (folder !== '' || directories.length > 0) return folder;
    throw new InputError(
      `LocalFileRegex ${localFiles.source} names no directory. Give the directories to compare with, or --list.`,
    );
  });
  const all = [...new Set(directories.length > 0 ? pathArguments(directories).map(toByteString) : served)];
  const roots = all.filter((root) => !all.some((other) => other !== root && isWithin(root, other))).map(toBuffer);
  for (const root of roots) {
    const stat = lstatSync(root, { throwIfNoEntry: false });
    if (stat === undefined)
      log.warn(`${nameToText(root)} does not exist, so every object from it is shown as an orphan.`);
    else if (!stat.isDirectory())
      throw new InputError(`${nameToText(root)} is not a directory. Give the real path of one.`);
    else await withPinned(root, () => {});
  }
  return roots;
}

async function show(findings: AsyncIterable<Finding>, { json, orphans, missing, list }: Flags): Promise<void> {
  const array = json ? new JsonArray() : undefined;
  const counts = { ok: 0, orphan: 0, missing: 0 };
  for await (const { target, key, location, size, status, path } of findings) {
    counts[status ?? 'ok']++;
    if ((orphans || missing) && !(orphans && status === 'orphan') && !(missing && status === 'missing')) continue;
    array?.add({
      status,
      target,
      object: toText(key),
      location: location && toText(location),
      size,
      ...(path && pathFields(path)),
    });
    const cells = [
      status?.padEnd(7),
      target,
      String(size).padStart(13),
      toText(location ?? key),
      path && nameToText(path),
    ];
    if (!array) print(printable(cells.filter(Boolean).join('  ')));
  }
  array?.end();
  const objects = counted(counts.ok + counts.orphan, 'object');
  note(
    list
      ? `${objects}.`
      : `${objects}, ${formatCount(counts.orphan)} orphaned; ${formatCount(counts.missing)} missing.`,
  );
  if (counts.missing > 0) process.exitCode = 2;
}
