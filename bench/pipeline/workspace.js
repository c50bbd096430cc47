// The listings, and the contenders that turn a second day's listing into a hive and churn.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { basename, join } from 'node:path';
import { packagePath } from '../../dist/lib/base/package.js';
import { writeListing } from '../listing.js';
import { measure } from './measure.js';

export const ILM = [process.execPath, packagePath('bin/ilm.js')];
export const DAYS = ['2026-01-01', '2026-01-02'];
const COUNTS = ['created', 'deleted', 'modified', 'accessed'].flatMap((name) => [name, `${name}_bytes`]);

export const ingestCommand = (listing, data, day, ...flags) => [
  ...ILM,
  'ingest',
  listing,
  '--device=bench',
  `--acq=${day}`,
  `--data=${data}`,
  '--no-report',
  '--json',
  ...flags,
];

const nameOf = ({ lines, tlds = 400, long, layout }) =>
  [`${lines}-lines-${tlds}-tlds`, long && 'long', layout].filter(Boolean).join('-');
const flagsFor = ({ layout }) => (layout === 'shown' ? [`--policy=${packagePath('bench/pipeline/shown.pol')}`] : []);

function parquetBytes(folder) {
  const files = fs.readdirSync(folder, { recursive: true }).filter((name) => name.includes(`acq=${DAYS[1]}/`));
  return files.reduce((sum, name) => sum + fs.statSync(join(folder, name)).size, 0);
}

export class Workspace {
  /** The churn that the first contender found in each listing, which all others must find too. */
  #counts = new Map();

  constructor(folder) {
    this.folder = folder;
    fs.mkdirSync(folder, { recursive: true });
  }

  async #once(name, make) {
    const path = join(this.folder, name);
    if (fs.existsSync(path)) return path;
    console.error(`Preparing ${name}`);
    fs.rmSync(`${path}.new`, { recursive: true, force: true });
    await make(`${path}.new`);
    fs.renameSync(`${path}.new`, path);
    return path;
  }

  listingPath(shape, day) {
    return join(
      this.folder,
      `${nameOf(shape)}-day-${day}${day === 2 && shape.changedTlds < 1 ? '-mostly-unchanged' : ''}.list`,
    );
  }

  listing(shape, day) {
    return this.#once(basename(this.listingPath(shape, day)), (path) => writeListing(path, { ...shape, day }));
  }

  async packed(shape, form) {
    const plain = await this.listing(shape, 2);
    if (form === 'plain') return plain;
    const script =
      form === 'gzip'
        ? 'gzip -c "$1" >"$2"'
        : 'mkdir "$2"; split -n l/20 -d -a 3 --filter=\'gzip >"$FILE.gz"\' "$1" "$2/list-"';
    return this.#once(`${basename(plain)}-${form}${form === 'gzip' ? '.gz' : ''}`, (path) =>
      execFileSync('sh', ['-ec', script, '-', plain, path]),
    );
  }

  /** What `command` made of the first day. */
  #firstDay(name, shape, command) {
    return this.#once(`${name}-after-${nameOf(shape)}`, async (path) => command(await this.listing(shape, 1), path));
  }

  #freshCopy(state) {
    const copy = join(this.folder, 'current');
    fs.rmSync(copy, { recursive: true, force: true });
    execFileSync('cp', ['-a', state, copy]);
    return copy;
  }

  ourFirstDay(shape) {
    return this.#firstDay('ilm', shape, (listing, path) =>
      measure(ingestCommand(listing, path, DAYS[0], ...flagsFor(shape))),
    );
  }

  async ourDayOne(shape) {
    return this.#freshCopy(await this.ourFirstDay(shape));
  }

  ours(shape, form = 'plain', ...flags) {
    return async () => {
      const [data, listing] = [await this.ourDayOne(shape), await this.#warm(shape, form)];
      const run = await measure(ingestCommand(listing, data, DAYS[1], ...flagsFor(shape), ...flags));
      const { churn, seconds } = JSON.parse(run.stdout);
      this.agree(shape, churn);
      return { ...run, seconds, output: parquetBytes(join(data, 'hive')) };
    };
  }

  peer(name, shape, form = 'plain') {
    return async () => {
      const python = async (peer, ...args) =>
        measure(['python3', packagePath(`bench/peers/with_${peer}.py`), ...args], {
          PYTHONPATH: await this.#packages(),
        });
      // pandas would take minutes to make the same first day as Polars.
      const first = name === 'pandas' ? 'polars' : name;
      const hive = this.#freshCopy(
        await this.#firstDay(first, shape, (listing, path) => python(first, listing, path, DAYS[0], '')),
      );
      const run = await python(name, await this.#warm(shape, form), hive, DAYS[1], DAYS[0]);
      this.agree(shape, JSON.parse(run.stdout));
      return { ...run, output: parquetBytes(hive) };
    };
  }

  agree(shape, churn) {
    const [key, counts] = [JSON.stringify(shape), COUNTS.map((name) => Number(churn[name]))];
    assert.deepEqual(counts, this.#counts.get(key) ?? counts, `The contenders disagree on the churn of ${key}.`);
    this.#counts.set(key, counts);
  }

  /** Every contender finds as much of its listing in the page cache as fits. */
  async #warm(shape, form) {
    const listing = await this.packed(shape, form);
    execFileSync('find', [listing, '-type', 'f', '-exec', 'cat', '{}', '+'], { stdio: 'ignore' });
    return listing;
  }

  #packages() {
    const install = ['-m', 'pip', 'install', '--quiet', '-r', packagePath('bench/peers/requirements.txt'), '--target'];
    return this.#once('python', (path) => execFileSync('python3', [...install, path], { stdio: ['ignore', 2, 2] }));
  }
}
