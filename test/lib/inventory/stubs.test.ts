import { renameSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { listXattrs, removeXattr } from '../../../lib/base/posix/xattr.js';
import { openHsmLookup } from '../../../lib/inventory/scan/hsm-state.js';
import { walkPart } from '../../../lib/inventory/scan/part.js';
import { TreeWalk } from '../../../lib/inventory/scan/walk.js';
import { moverSite } from '../../helpers/mover.js';
import { newData, scan } from '../../helpers/pipeline.js';

test('a scan names a stub that has lost its attributes, and tells [notify]', async () => {
  const data = await newData();
  const site = moverSite();
  const mover = site.open({ data });
  const stripped = site.write('lab/stripped');
  for (const path of [stripped, site.write('lab/sound')]) await mover.migrate([path]);
  for (const name of listXattrs(stripped)) removeXattr(stripped, name);
  const summary = await scan(data, site.data, { isTiered: true });
  expect(summary.scan.damagedStubs).toEqual({ count: 1, examples: [expect.stringContaining(`${stripped} (`)] });
  expect(summary.alerts).toEqual([expect.stringContaining('1 file may read as zeros')]);
});

test('states are those of the files that were listed, when another directory takes the path', async () => {
  const site = moverSite();
  await site.migrate(site.write('lab/in/stub'));
  await site.premigrate(site.write('lab/in/copied'));
  site.write('lab/first');
  const hsm = await openHsmLookup(undefined);
  const states = {};
  const visit = (directory, name, stat) => {
    states[name] = hsm.stateOf(directory, name, stat)?.state;
    if (String(name) !== 'first') return;
    renameSync(join(site.data, 'lab'), join(site.data, 'old'));
    for (const each of ['stub', 'copied']) site.write(`lab/in/${each}`);
  };
  const walk = new TreeWalk(site.data, { withDirs: false });
  const part = walk.take(100);
  walk.give(part, walkPart(part, visit));
  walk.close();
  expect(states).toEqual({ first: undefined, stub: 'migrated', copied: 'premigrated' });
});
