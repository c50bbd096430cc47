// How long questions take at ten times the size, and against the last release.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { measure, printRace, race } from './measure.js';
import { ILM } from './workspace.js';

/** It has about a fifth of the files. */
const PROJECT = '/data/project/raw-lab0';

export async function answers({ space, lines, rounds, release, target }) {
  const small = await space.ourFirstDay({ lines });
  const large = await space.ourFirstDay({ lines: 10 * lines });
  const ask = (ilm, data, args) => () => measure([...ilm, ...args, `--data=${data}`, '--json']);
  const sizes = await race({ usual: ask(ILM, small, ['du', PROJECT]), tenfold: ask(ILM, large, ['du', PROJECT]) }, 7);
  printRace('ilm du of the largest project', sizes);
  target('du of a project: time at ten times the size', sizes.tenfold.wall / sizes.usual.wall, '<=', 1.3);
  if (!release) console.log('Give a built checkout of the last release with --release, to compare with it.');
  const questions = {
    report: ['report', `--out=${join(space.folder, 'report.html')}`],
    'du --threshold': ['du', '--threshold=1G'],
  };
  for (const [name, args] of Object.entries(questions)) {
    const earlier = release && { release: ask([process.execPath, join(release, 'bin/ilm.js')], large, args) };
    const results = await race({ ilm: ask(ILM, large, args), ...earlier }, rounds);
    printRace(`ilm ${name} on ${10 * lines} files`, results);
    if (!release) continue;
    if (name !== 'report') assert.deepEqual(JSON.parse(results.ilm.stdout), JSON.parse(results.release.stdout));
    target(`${name}: time over the release's`, results.ilm.wall / results.release.wall, '<=', 0.25);
  }
}
