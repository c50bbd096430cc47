import { execFileSync } from 'node:child_process';
import { readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished } from 'vitest';
import { updateCatalogue } from '../../../../lib/mover/catalogue/update.js';
import { chooseGarbage } from '../../../../lib/mover/gc/choose.js';
import { deleteGarbage } from '../../../../lib/mover/gc/delete.js';
import { Mover, seal, unseal } from '../../../../lib/mover/hsm/mover.js';
import { troubles } from '../../../helpers/mover.js';
import { tieringSite } from '../../../helpers/tiering.js';

/** A tiering site whose mover keeps a catalogue. Its scans replace one another, unless they are given a day. */
export async function catalogueSite(settings) {
  const site = await tieringSite(settings);
  const warnings = [];
  const open = (options) => {
    const log = { warn: (message) => warnings.push(message) };
    const mover = new Mover({ configFile: site.configFile, data: site.data, unwatchedStubs: true, log, ...options });
    onTestFinished(() => mover.close());
    return mover;
  };
  const mover = open();
  const path = (name) => join(site.tree, name);
  const scope = (graceMs = 0) => ({ device: 'fs', graceMs });
  const choose = async (graceMs) => {
    const garbage = [];
    const options = { onGarbage: (each) => garbage.push(each), warn: (message) => warnings.push(message) };
    const summary = await chooseGarbage(site.context, scope(graceMs), options);
    return { ...summary, garbage: JSON.parse(JSON.stringify(garbage)) };
  };
  const collect = (garbage, options) => deleteGarbage(site.context, scope(), garbage, options);
  const scanOnly = async (options) => {
    // What happened in the millisecond in which a scan began counts as later than the scan.
    await sleep(2);
    return site.scan({ acq: '2025-03-01', allowEmpty: true, ...options });
  };
  return {
    ...site,
    scanOnly,
    warnings,
    open,
    mover,
    path,
    choose,
    collect,
    async stubs(...names) {
      const paths = names.map((name) => site.write(name));
      expect(troubles(await mover.migrate(paths.map((each) => Buffer.from(each))))).toEqual([]);
      return paths;
    },
    recall: async (file, options) => (await mover.recall([Buffer.from(file)], options))[0],
    async copy(from, to, flags = ['-a']) {
      await unseal(Buffer.from(from));
      execFileSync('cp', [...flags, from, to]);
      await seal(Buffer.from(from));
    },
    async scan(options) {
      await scanOnly(options);
      return updateCatalogue(site.context, 'fs');
    },
    loseCatalogue: () => rmSync(join(site.data, 'catalogue'), { recursive: true }),
    gc: async () => collect((await choose()).garbage),
    objects: () =>
      readdirSync(site.store, { recursive: true })
        .filter((name) => statSync(join(site.store, name)).isFile())
        .sort(),
  };
}
