// The commands that make and use snapshots, each with what must hold after it.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { watchingDeletions } from './mover-steps.js';
import { DEVICE } from './site.js';
import { collectHere, scanHere } from './without-temporal.js';
import { check, hashOf, isRefilled } from './world.js';

const DAY_MS = 86_400_000;

export async function scan(world) {
  const { site } = world;
  // One day a step, up to today.
  const acq = new Date(Date.now() - Math.max(0, world.length - world.step) * DAY_MS).toISOString().slice(0, 10);
  world.note('scan for', acq);
  const result = await (site.inProcesses
    ? site.ilm('run', DEVICE, '--acq', acq, '--no-report', '--no-slurm', '--allow-empty')
    : scanHere(site, acq));
  check(result.exitCode === 0, 'the scan failed', result);
  const seen = new Map();
  const objects = world.objects().flat();
  for (const [path, file] of world.files) {
    const { state, condition, uuid } = await site.listed(path);
    // A person's own zeros can look like a stub.
    const isOwnZeros = condition === 'unknown' && file.content.every((byte) => byte === 0);
    const isManaged = ['migrated', 'premigrated'].includes(state) && !isOwnZeros;
    const hash = hashOf(file.content);
    const hasCopy = objects.some(
      (object) => object.hash === hash && object.isGood && object.uuid === (uuid ?? object.uuid),
    );
    const isHeld = isManaged && hasCopy && !file.overwritten && !file.isCollected;
    seen.set(path, { ...file, isHeld, seenAt: world.step, held: file.overwritten && fs.readFileSync(path) });
  }
  world.snapshots.set(acq, seen);
}

export async function prune(world, kept = 1 + world.below(2)) {
  if (world.snapshots.size === 0) return;
  const result = await world.ilm('prune', '--keep-daily', String(kept), '--apply');
  check(result.exitCode === 0, 'prune failed', result);
  for (const acq of [...world.snapshots.keys()].slice(0, -kept)) world.snapshots.delete(acq);
}

export async function gc(world) {
  const { site } = world;
  // A kept snapshot spares most objects, so half of the time only the newest is kept.
  if (world.snapshots.size === 0 || world.below(2) === 0) {
    await scan(world);
    await prune(world, 1);
  }
  world.note('gc');
  const collect = () =>
    site.inProcesses ? site.ilm('gc', '--device', DEVICE, '--grace', '0d', '--yes') : collectHere(site);
  const result = await watchingDeletions(world, collect);
  if (result.exitCode === 0) return;
  world.note(`  exit ${result.exitCode}: ${result.stderr}`);
  world.count('collections refused');
}

/** Whatever comes back is what the snapshot saw, and whatever had a copy then comes back. */
export async function restore(world) {
  const [acq, seen] = world.pick(world.snapshots) ?? [];
  if (!seen?.size) return;
  const gone = [...seen.keys()].filter((path) => !world.files.has(path) && seen.get(path).isHeld);
  if (gone.length > 0 && world.below(2) === 0) return restoreInPlace(world, acq, world.pick(gone));

  const folder = join(world.site.near, 'restored');
  const result = await world.ilm('restore', world.site.tree, '--acq', acq, '--to', folder);
  for (const [path, file] of seen) {
    const copy = join(folder, world.nameOf(path));
    if (fs.existsSync(copy)) checkRestored(world, copy, file, result);
    else {
      check(!isOwed(world, file), `${path} was not restored`, result);
      check(result.exitCode !== 0, `restore succeeded without ${path}`, result);
      check((result.stdout + result.stderr).includes(world.nameOf(path)), `restore does not mention ${path}`, result);
    }
  }
  fs.rmSync(folder, { recursive: true, force: true });
}

/** A person who types --delete-remote gives up the copies of earlier days too. */
const isOwed = (world, file) => file.isHeld && !(world.givenUp.get(hashOf(file.content)) >= file.seenAt);

async function restoreInPlace(world, acq, path) {
  const file = world.snapshots.get(acq).get(path);
  const result = await world.ilm('restore', path, '--acq', acq, ...world.pick([[], ['--stub']]));
  if (!fs.existsSync(path)) {
    check(!isOwed(world, file) && result.exitCode !== 0, `${path} was not restored`, result);
    return;
  }
  // The next recall checks its content. A mode may come back narrower than it was.
  const mode = fs.statSync(path).mode & 0o7777 || file.mode;
  check((mode & ~file.mode) === 0, `${path} came back open to more people`, result);
  world.files.set(path, { content: file.content, mode });
  world.count('files restored');
}

function checkRestored(world, copy, file, result) {
  const found = fs.readFileSync(copy);
  const isAsSeen = found.equals(file.content) || file.held?.equals(found) || isRefilled(file, found);
  check(isAsSeen, `${copy} is not what the snapshot saw`, result);
  check(
    file.overwritten || (fs.statSync(copy).mode & 0o7777 & ~file.mode) === 0,
    `${copy} is open to more people`,
    result,
  );
  world.count('files restored');
}
