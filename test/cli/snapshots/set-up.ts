import * as fs from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { cleanEnv } from '../../helpers/cli.js';
import { listingOf } from '../../helpers/listing.js';
import { scratch } from '../../helpers/scratch.js';

/** A folder to run commands in, with a data directory of its own. */
export function setUp() {
  const cwd = scratch();
  const data = join(cwd, 'data');
  const options = { cwd, env: { ILM_DATA: data } };
  const write = (name, lines) => fs.writeFileSync(join(cwd, name), listingOf(lines));
  const through = (...args) =>
    execa(args[0], args.slice(1), { cwd, env: { ...cleanEnv, ...options.env }, extendEnv: false, reject: false });
  return { cwd, data, options, write, through };
}
