// Plays mmapplypolicy with the built-in engine, for lists of any shape. It gives Ngenea's stand-in the flags M and V.
import assert from 'node:assert';
import { readFileSync, writeFileSync } from 'node:fs';
import { getXattr } from '../../dist/lib/base/posix/xattr.js';
import { macrosOf } from '../../dist/lib/pipeline/gpfs/macros.js';
import { applyPolicy } from '../../dist/lib/policy/apply.js';

const [directory, ...words] = process.argv.slice(2);
const option = (name) => words[words.indexOf(name) + 1];
assert.equal(option('-I'), 'defer');
const text = readFileSync(option('-P'), 'utf8');
assert.doesNotMatch(text, /\b(MIGRATE|DELETE|ACTION)\b|EXEC '[^']/);
// All but the shipped listing and the trial of m4 itself must come as a scan's rules do: expanded and quoted.
assert.match(text, /^\[|^changequote|gather-info|'to-m4'/);

let listed = 1;
if (text.includes('hsm-flags')) {
  const file = `${directory}/${directory.split('/').at(-1)} é.bin`;
  const isStub = getXattr(file, 'user.standin').toString().startsWith('m');
  writeFileSync(`${option('-f')}list.hsm-flags`, `1 1 0  M,${isStub ? 'V' : '-'},uuid -- ${file}\n`);
} else {
  const context = { data: option('-s'), site: {} };
  const { lists } = await applyPolicy(context, {
    directory,
    policy: option('-P'),
    mode: 'defer',
    macros: macrosOf(words.filter((word, at) => word === '-M' || words[at - 1] === '-M')),
    prefix: option('-f'),
  });
  listed = lists.reduce((sum, { files }) => sum + files, 0);
}
console.log(`[I] Summary of Rule Applicability and File Choices:\n 0 ${listed} 8 ${listed} 8 0 RULE 'r' LIST 'l'`);
