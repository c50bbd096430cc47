// The commands that move and check content, each with what must hold after it.
import * as fs from 'node:fs';
import { check, hashOf, isRefilled } from './world.js';

const isExcused = (file) => file.overwritten !== undefined || file.isCollected === true;

export async function migrate(world) {
  const isTree = world.below(8) === 0;
  const paths = isTree ? [...world.files.keys()] : [world.anyFile()];
  const flags = world.pick([[], [], [], [], ['-p'], ['--force-stub-size=4096']]);
  const result = await world.ilm('ngmigrate', ...flags, ...(isTree ? ['-r', world.site.tree] : paths));
  if (result.exitCode === 0) return;
  check(result.stderr !== '', 'ngmigrate failed without a word', result);
  // Refusing loses nothing, but a mover that always refused would pass every other check.
  world.count(
    paths.some((path) => isExcused(world.files.get(path))) ? 'migrations refused, with cause' : 'migrations refused',
  );
}

export async function recall(world, path = world.anyFile()) {
  const file = world.files.get(path);
  const before = world.site.isWatched ? undefined : fs.readFileSync(path);
  const wasHollow = await world.isHollow(path);
  const deleting = world.below(12) === 0 ? ['--delete-remote'] : [];
  const command = () => world.ilm('ngrecall', ...deleting, path);
  const result = await (deleting.length > 0 ? watchingDeletions(world, command) : command());
  if (deleting.length > 0) world.givenUp.set(hashOf(file.content), world.step);
  const hasOnlyKeptObjects = deleting.length > 0 && !isExcused(file);
  if (result.exitCode === 0 || hasOnlyKeptObjects) {
    checkWhole(world, path, result);
    if (wasHollow) world.count('stubs recalled');
    if (result.exitCode === 0) file.isCollected = false;
    if (result.exitCode === 0 && file.overwritten) settle(world, path, file.content);
    return;
  }
  if (wasHollow && !isExcused(file) && result.stderr.includes('may be a stub that has lost its attributes'))
    return refillLookalike(world, path, before);
  check(isExcused(file), `${path} was not recalled, though nothing excuses that`, result);
  check(result.stderr.includes(world.nameOf(path)), 'the refusal does not name the file', result);
  const after = fs.readFileSync(path);
  check(after.equals(before) || after.equals(file.content), 'a recall that failed changed the file', result);
  world.count('recalls refused, with cause');
  if (!file.overwritten) return;
  // With --delete-remote, the recall may have settled the file and failed only to delete.
  if (result.stderr.includes("a stub's marks were taken off it")) settle(world, path, file.content);
  else await followAdvice(world, path, after);
}

/** A plain, unsealed copy of a stub may be somebody's zeros, so a person has to decide. The remedy must then work. */
async function refillLookalike(world, path, before) {
  const { content } = world.files.get(path);
  check(fs.readFileSync(path).equals(before), 'a recall that failed changed the file');
  const result = await world.ilm('ngrecall', '--premigrate', '--overwrite', path);
  check(fs.readFileSync(path).equals(content), `the remedy did not bring ${path} back`, result);
  settle(world, path, content);
  world.count('look-alikes refilled on request');
}

/** Tries one of the remedies for a stub that was written to. */
async function followAdvice(world, path, held) {
  const file = world.files.get(path);
  if (world.below(2) === 0) {
    const result = await world.ilm('ngrecall', '--keep-local', path);
    if (result.exitCode !== 0) return;
    const now = fs.readFileSync(path);
    check(now.equals(held) || now.equals(file.content), '--keep-local changed the content', result);
    settle(world, path, now);
  } else {
    const result = await world.ilm('ngrecall', '--premigrate', '--overwrite', path);
    if (result.exitCode !== 0) return;
    const now = fs.readFileSync(path);
    check(
      [...file.overwritten, file.content].some((own) => own.equals(now)),
      "--overwrite gave another file's content",
      result,
    );
    settle(world, path, now);
  }
  world.count('remedies followed');
}

/** The model takes a repaired file as it now is. Its mode was chosen among several files' modes. */
function settle(world, path, content) {
  const file = world.files.get(path);
  const mode = fs.statSync(path).mode & 0o7777;
  Object.assign(file, { content, mode: mode || file.mode, mayBeSealed: mode === 0, overwritten: undefined });
}

function checkWhole(world, path, result) {
  const file = world.files.get(path);
  const found = fs.readFileSync(path);
  if (!found.equals(file.content) && isRefilled(file, found)) {
    file.content = found;
    world.count('zeroed stubs refilled');
  }
  const what = found.some((byte) => byte !== 0) ? 'other content' : 'zeros';
  check(found.equals(file.content), `${path} holds ${found.length} bytes of ${what}`, result);
  const mode = fs.statSync(path).mode & 0o7777;
  check(
    isExcused(file) || mode === file.mode || (file.mayBeSealed && mode === 0),
    `${path} has mode ${mode.toString(8)}, not ${file.mode.toString(8)}`,
    result,
  );
}

/** Under a watcher, reading is recalling. */
export function read(world) {
  if (!world.site.isWatched) return recall(world);
  const path = world.anyFile();
  world.note('read', path);
  checkWhole(world, path);
}

export async function kill(world) {
  const command = world.pick([
    ['ngmigrate'],
    ['ngmigrate'],
    ['ngrecall'],
    ['ngrecall'],
    ['scrub', '--content', '--repair'],
  ]);
  const args = [...command, world.anyFile()];
  const killAt = 1 + world.below(command[0] === 'ngmigrate' ? 40 : 12);
  world.note(`kill at write ${killAt}: ilm`, ...args);
  const { signal } = await world.site.start(args, { killAt });
  if (signal === 'SIGKILL') world.count('commands killed');
}

export async function scrub(world) {
  const flags = world.pick([[], ['--content'], ['--content', '--repair'], ['--content', '--repair']]);
  const result = await world.ilm('scrub', ...flags, world.site.tree);
  check(result.exitCode !== 1, 'scrub failed', result);
  const needs = await contentsOfStubs(world);
  const copies = world.objects();
  const lacking = needs.filter(({ hash }) => !copies.every((objects) => holds(objects, hash))).map(({ path }) => path);
  if (flags.includes('--repair')) check(lacking.length === 0, `scrub left ${lacking} without two good copies`, result);
  else if (flags.includes('--content') && lacking.length > 0)
    check(result.exitCode === 2, `scrub passed ${lacking}`, result);
  if (result.exitCode === 2) world.count('scrubs that found faults');
}

const holds = (objects, hash) => objects.some((object) => object.hash === hash && object.isGood);

async function contentsOfStubs(world) {
  const needs = [];
  for (const [path, file] of world.files) {
    if (!isExcused(file) && (await world.isHollow(path))) needs.push({ path, hash: hashOf(file.content) });
  }
  return needs;
}

/** Runs a command that may delete objects. No stub may lose its last good copy to it. */
export async function watchingDeletions(world, command) {
  const before = world.objects().flat();
  const result = await command();
  const deleted = before.filter(({ path }) => !fs.existsSync(path));
  if (deleted.length === 0) return result;
  for (const { hash, path } of deleted) {
    world.collected.set(hash, world.step);
    world.note('  deleted', path);
    world.count('objects deleted');
  }
  const left = world.objects().flat();
  for (const { path, hash } of await contentsOfStubs(world))
    check(holds(left, hash), `the last copy of ${path} was deleted`, result);
  return result;
}
