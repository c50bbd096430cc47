import { lstatSync, readdirSync } from 'node:fs';
import { posix } from 'node:path';
import type { Command } from 'commander';
import { nameToText, printable } from '../../lib/base/text/names.js';
import { CatalogueReader } from '../../lib/mover/catalogue/reader.js';
import { toBuffer, toByteString, toText } from '../../lib/mover/hsm/bytes.js';
import { reasonOf } from '../../lib/mover/hsm/outcome.js';
import { CONDITIONS, summarize } from '../../lib/mover/hsm/scan-state.js';
import { walk } from '../../lib/mover/hsm/walk.js';
import { loadContext } from '../../lib/site/context.js';
import { pathArguments } from '../shared/arguments.js';
import type { CommonFlags } from '../shared/command.js';
import { JsonArray, pathFields } from '../shared/json-array.js';
import { note, print } from '../shared/output.js';

interface Flags extends CommonFlags {
  recursive?: boolean;
  long?: boolean;
}

type OnError = (path: Buffer, error: unknown) => void;

export function define(command: Command): void {
  command
    .argument('[paths...]', 'files, or directories to list', ['.'])
    .option('-r, --recursive', 'list everything below each directory')
    .option('-l, --long', 'add the UUID and the remote locations')
    .option('--config-file <file>', 'accepted as the other commands do; ngls needs no configuration')
    .addHelpText(
      'after',
      '\nColumns: size, bytes held locally, state, path, and what is wrong with a stub. Directories are not shown.',
    )
    .action(async (paths: string[], flags: Flags) => {
      const { data } = await loadContext(flags);
      const warn = (message: string): void => note(`warning: ${message}`);
      const catalogue = new CatalogueReader(data, { warn, maxAgeMs: 1000 });
      const json = flags.json ? new JsonArray() : undefined;
      let [listed, failed] = [0, 0];
      const onError: OnError = (path, error) => {
        failed++;
        note(`error: ${printable(`${nameToText(path)}: ${reasonOf(error).replace(`${nameToText(path)}: `, '')}`)}`);
      };
      for (const root of pathArguments(paths)) {
        for (const path of flags.recursive ? walk(root, onError) : childrenOrSelf(root, onError)) {
          try {
            if (show(path, catalogue, flags, json)) listed++;
          } catch (error) {
            onError(path, error);
          }
        }
      }
      json?.end();
      if (failed > 0) process.exitCode = listed > 0 ? 2 : 1;
    });
}

function childrenOrSelf(path: Buffer, onError: OnError): Buffer[] {
  try {
    if (!lstatSync(path).isDirectory()) return [path];
    return readdirSync(path, 'latin1')
      .sort()
      .map((name) => toBuffer(posix.join(toByteString(path), name)));
  } catch (error) {
    onError(path, error);
    return [];
  }
}

function show(path: Buffer, catalogue: CatalogueReader, { long }: Flags, json: JsonArray | undefined): boolean {
  const stat = lstatSync(path);
  if (stat.isDirectory()) return false;
  const summary = stat.isFile() ? summarize(path, stat.mode, catalogue) : undefined;
  const state = summary?.state ?? 'resident';
  const resident = summary ? summary.kept : stat.size;
  const locations = summary?.locations?.map(toText) ?? [];
  if (json)
    json.add({
      ...pathFields(path),
      state,
      condition: summary?.condition,
      ...(long && { size: stat.size, resident, uuid: summary?.uuid, locations }),
    });
  else {
    const sizes = [stat.size, resident ?? '?'].map((size) => String(size).padStart(13));
    const details = long && summary ? [summary.uuid ?? '?', ...locations] : [];
    if (summary?.condition) details.push(`(${CONDITIONS[summary.condition]})`);
    print(printable([...sizes, state.padEnd(11), nameToText(path), ...details].join('  ')));
  }
  return true;
}
