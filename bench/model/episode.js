// One seeded sequence of steps on a new file system.
import * as mover from './mover-steps.js';
import { Site } from './site.js';
import * as snapshots from './snapshot-steps.js';
import * as tools from './tool-steps.js';
import { World } from './world.js';

/** Each step with how often it is taken. The slow ones are rarer. */
const WEIGHTS = [
  [tools.write, 20],
  [tools.patch, 4],
  [tools.append, 4],
  [tools.truncate, 4],
  [tools.mv, 12],
  [tools.ln, 5],
  [tools.rm, 7],
  [tools.chmod, 8],
  [tools.cp, 12],
  [tools.rsync, 2],
  [tools.rsyncOut, 4],
  [tools.rsyncBack, 4],
  [tools.tar, 5],
  [tools.untar, 5],
  [tools.damage, 6],
  [mover.migrate, 55],
  [mover.recall, 20],
  [mover.read, 7],
  [mover.scrub, 4],
  [mover.kill, 1],
  [snapshots.scan, 1],
  [snapshots.prune, 1],
  [snapshots.gc, 1],
  [snapshots.restore, 2],
];
const LINES_SHOWN = 60;

export async function runEpisode(disks, setUp, count) {
  disks.format(setUp.fileSystem);
  const site = new Site(disks, setUp);
  const world = new World(site, setUp, count);
  const steps = WEIGHTS.flatMap(([step, weight]) =>
    setUp.without.includes(step.name) ? [] : Array(weight).fill(step),
  );
  await site.startWatcher();
  try {
    while (world.step < setUp.length) {
      world.step++;
      const step = world.files.size === 0 ? tools.write : world.pick(steps);
      count('steps');
      count(`step: ${step.name}`);
      await step(world);
    }
    for (const path of [...world.files.keys()]) await mover.recall(world, path);
  } catch (error) {
    error.stack += `\n${world.log.slice(setUp.trace ? 0 : -LINES_SHOWN).join('\n')}\n${site.watcherLog?.slice(-1500) ?? ''}`;
    throw error;
  } finally {
    await site.stopWatcher();
  }
}
