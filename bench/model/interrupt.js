// Loaded with --import into a command. It kills the command at one of its writes, or copies the disks at each.
import { existsSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';
import { beforeEachWrite } from './before-each-write.js';
import { commitJournal, copyImages } from './disks.js';

const { killAt, cuts, mounted, committing, onlyBefore = '' } = JSON.parse(process.env.ILM_MODEL_INTERRUPT ?? '{}');
delete process.env.ILM_MODEL_INTERRUPT;
let step = 0;

if (isMainThread && (killAt || cuts)) {
  await beforeEachWrite((name) => {
    step++;
    if (step === killAt) process.kill(process.pid, 'SIGKILL');
    // The folder appears when the part to be tried begins.
    if (!cuts || !existsSync(cuts) || !name.includes(onlyBefore)) return;
    for (const folder of committing) commitJournal(folder);
    copyImages(mounted, `${cuts}/${process.pid}-${step}`);
  });
}
