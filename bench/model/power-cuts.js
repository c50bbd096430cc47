// Copies both disks before each write of a migration or a recall, then boots each copy and looks for the content.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { seededRandom } from '../listing.js';
import { commitJournal, copyImages, run } from './disks.js';
import { Site } from './site.js';
import { check, noise } from './world.js';

const MODE = 0o640;
const SCENARIOS = [
  { name: 'recall', before: [['ngmigrate']], command: ['ngrecall'] },
  { name: 'migrate', before: [], command: ['ngmigrate'] },
  { name: 'recall a stub that has a head', before: [['ngmigrate', '--force-stub-size=4096']], command: ['ngrecall'] },
  { name: 'free a premigrated file', before: [['ngmigrate', '-p']], command: ['ngmigrate'] },
  { name: 'recall and delete', before: [['ngmigrate']], command: ['ngrecall', '--delete-remote'] },
  // These files share their syncs. A cut before each of their writes would take minutes.
  { name: 'recall many', before: [['ngmigrate']], command: ['ngrecall'], others: 9, onlyBefore: 'sync' },
];

export async function cutPower(disks, setUp, count) {
  const scenario = SCENARIOS[(setUp.seed >> 2) % SCENARIOS.length];
  const random = seededRandom(setUp.seed);
  disks.format(setUp.fileSystem);
  const site = new Site(disks, setUp);
  const path = join(site.tree, 'file');
  const content = noise(9000 + Math.floor(random() * 1_500_000), setUp.seed);
  fs.writeFileSync(path, content, { mode: MODE });
  const others = Array.from({ length: scenario.others ?? 0 }, (_, at) => ({
    path: join(site.tree, `other${at}`),
    content: noise(9000 + at, `${setUp.seed} ${at}`),
  }));
  for (const other of others) fs.writeFileSync(other.path, other.content, { mode: MODE });
  const paths = [path, ...others.map((other) => other.path)];

  const folder = join(disks.root, 'cuts');
  const committing = [disks.near, disks.far].filter(() => random() < 0.5);
  const orders = { cuts: folder, mounted: disks.mounted, committing, onlyBefore: scenario.onlyBefore };
  try {
    await site.startWatcher(orders);
    for (const args of scenario.before) await mustSucceed(site.ilm(...args, ...paths));
    run('sync', '-f', disks.near, disks.far);
    fs.mkdirSync(folder);
    const isByReading = site.isWatched && scenario.command.join() === 'ngrecall' && others.length === 0;
    await mustSucceed(isByReading ? execa('head', ['-c1', path]) : site.start([...scenario.command, ...paths], orders));
    const cuts = closeFolder(folder).map((images) => ({ images, content }));
    cuts.push({ images: copyImages(disks.mounted, `${folder}.done/end`), content });
    if (scenario.command[0] === 'ngrecall') cuts.push(writeAndCut(disks, path, content, random));
    await site.stopWatcher();

    for (const cut of cuts) {
      count('power cuts');
      count(`power cut: ${scenario.name}`);
      disks.boot(cut.images);
      await checkAfterBoot(site, [{ path, content: cut.content }, ...others]).catch((error) => {
        throw new Error(`${scenario.name}, cut at ${cut.images[0]}, committing [${committing}]: ${error.message}`);
      });
    }
  } finally {
    await site.stopWatcher();
    disks.unmount();
    for (const each of [folder, `${folder}.done`]) fs.rmSync(each, { recursive: true, force: true });
  }
}

/** Ends the copying, and gives each pair of images. */
function closeFolder(folder) {
  fs.renameSync(folder, `${folder}.done`);
  const seconds = fs.readdirSync(`${folder}.done`).filter((name) => name.endsWith('.1'));
  return seconds.map((name) => [name.replace(/1$/, '0'), name].map((each) => join(`${folder}.done`, each)));
}

/** What a program has synced must survive, also where it looks like a stub's hole. */
function writeAndCut(disks, path, content, random) {
  const bytes = random() < 0.5 ? Buffer.alloc(8192) : noise(8192, 'synced');
  const fd = fs.openSync(path, 'r+');
  fs.writeSync(fd, bytes, 0, bytes.length, 0);
  fs.fdatasyncSync(fd);
  fs.closeSync(fd);
  if (random() < 0.25) commitJournal(disks.near);
  const images = copyImages(disks.mounted, join(disks.root, 'cuts.done/written'));
  return { images, content: Buffer.concat([bytes, content.subarray(bytes.length)]) };
}

async function mustSucceed(command) {
  const result = await command;
  check(result.exitCode === 0, 'a command failed', result);
}

async function checkAfterBoot(site, files) {
  const paths = files.map(({ path }) => path);
  const checkContent = (when, some = files) => {
    for (const { path, content } of some) check(fs.readFileSync(path).equals(content), `the content is wrong ${when}`);
  };
  for (const file of files) {
    const state = await site.stateOf(file.path);
    check(['resident', 'premigrated', 'migrated'].includes(state), `the state is ${state}`);
    if (state !== 'migrated') checkContent(`while it is called ${state}`, [file]);
  }
  await site.startWatcher();
  if (site.isWatched) checkContent('under the watcher');
  await mustSucceed(site.ilm('ngrecall', ...paths));
  checkContent('after a recall');
  await mustSucceed(site.ilm('ngmigrate', ...paths));
  await mustSucceed(site.ilm('ngrecall', ...paths));
  checkContent('after another migration and recall');
  for (const path of paths) check((fs.statSync(path).mode & 0o7777) === MODE, 'the mode is wrong');
  await site.stopWatcher();
}
