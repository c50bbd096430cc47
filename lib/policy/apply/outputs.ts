import { statSync } from 'node:fs';
import { open, rename, rm } from 'node:fs/promises';
import { randomId } from '../../base/files.js';
import { percentEncode } from '../../base/text/names.js';
import { constant, type Step } from '../plan/steps.js';
import type { ChosenFile } from '../plan/types.js';
import { fail } from '../source/diagnostic.js';
import type { Scope } from '../sql/compile.js';
import type { Rule } from '../typing/type-rule.js';

/** The files that go to one list, or to one external pool for one purpose. */
export interface Output {
  action: 'migrate' | 'premigrate' | 'recall' | 'list';
  name: string;
  rules: number[];
  external?: Rule;
  /** The characters that percent-encoding keeps. Absent for GPFS's default escaping. */
  kept?: string;
  /** The most KB in one call of the script. */
  batchKb?: number;
}

/** Moves come before lists, as they do in GPFS. */
export function outputsOf(steps: Step[], scope: Scope): Output[] {
  const outputs = new Map<string, Output>();
  for (const action of ['migrate', 'premigrate', 'recall', 'list'] as const) {
    for (const { rule, index, external } of steps.filter((step) => produces(step, action))) {
      const { text: name, at } = external?.subject ?? rule.subject ?? { text: '', at: rule.at };
      if (name.includes('/')) fail(at, `'${name}' cannot be part of a file name.`, 'Remove the slash.');
      const kept = external?.escape?.text.slice(1);
      const batchKb = external?.size && constant(external.size, scope);
      const output = outputs.get(`${action}.${name}`) ?? { action, name, rules: [], external, kept, batchKb };
      output.rules.push(index);
      outputs.set(`${action}.${name}`, output);
    }
  }
  return [...outputs.values()];
}

function produces(step: Step, action: Output['action']): boolean {
  return action === 'premigrate' ? step.premigrate !== undefined : step.action === action;
}

/** One record of a file list, as a string of bytes. The scanner cannot learn the generation, and writes 0. */
export function formatRecord(
  { inode, generation, show = Buffer.alloc(0), path }: ChosenFile,
  kept: string | undefined,
): string {
  const encode = (bytes: Buffer): string =>
    kept === undefined
      ? bytes.toString('latin1').replaceAll('\\', '\\\\').replaceAll('\n', '\\n')
      : percentEncode(bytes, kept);
  return `${inode} ${generation ?? 0} 0  ${encode(show)} -- ${encode(path)}\n`;
}

/** `PREFIX.list.NAME`, or `PREFIX/list.NAME` if the prefix is a directory. */
export function outputPath(prefix: string, { action, name }: Output): string {
  const isFolder = prefix.endsWith('/') || statSync(prefix, { throwIfNoEntry: false })?.isDirectory();
  return `${isFolder ? prefix.replace(/\/?$/, '/') : `${prefix}.`}${action}.${name}`;
}

/** Returns the number of records. With none there is no file, as in GPFS, and an older one is removed. */
export async function writeOutput(path: string, output: Output, batches: AsyncIterable<ChosenFile[]>): Promise<number> {
  const draft = `${path}.${randomId()}.tmp`;
  const file = await open(draft, 'wx', 0o600);
  let count = 0;
  try {
    for await (const batch of batches) {
      count += batch.length;
      await file.writeFile(batch.map((each) => formatRecord(each, output.kept)).join(''), 'latin1');
    }
    await file.sync();
    await (count > 0 ? rename(draft, path) : rm(path, { force: true }));
  } finally {
    await file.close();
    await rm(draft, { force: true });
  }
  return count;
}
