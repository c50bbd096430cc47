import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scanResources } from '../../../lib/pipeline/slurm/site-resources.js';
import { temporalExpressions } from '../../../lib/site/sections/cron.js';
import { readSiteFile } from '../../../lib/site/site-file.js';
import { scratch } from '../../helpers/scratch.js';

function read(content) {
  const path = join(scratch(), 'site.toml');
  writeFileSync(path, content);
  return readSiteFile(path);
}

const START = '# A site\n[devices.fs]\npath = "/fs"\nroots = [\n  "/fs/a",\n  "/fs/b",\n]\n';

test.each([
  ['shedule = "@daily"', '8: devices.fs.shedule: unknown key'],
  ['schedule = "0 25 * * *"', '8: devices.fs.schedule: has "25" as the hour, which runs from 0 to 23.'],
  ['schedule = "nightly"', '8: devices.fs.schedule: must be five cron fields'],
  ['listings = [\n"/ok",\n"relative"\n]\nwith_dirs = true', '8: devices.fs.listings.1: must be an absolute path.'],
  ['\n[devices.other]\nwith_dirs = true', '9: devices.other.path: must be given.'],
  ['[devices."a b"]\npath = "/x"', '8: devices.a b: the name must be up to 100'],
  ['[slurm]\nnodes = 2\ncores = "many"', '10: slurm.cores: expected number, received string.'],
  ['[slurm]\npartition = "a\\n--uid=0"', '9: slurm.partition: must be a name'],
  ['[slurm]\nworkers = { cpu = { time = "soon" } }', '9: slurm.workers.cpu.time: must be a time limit'],
  ['[gpfs]\noptions = ["-Iyes"]', '9: gpfs.options.0: must leave -I'],
  ['[schedules.purge]\ncron = "@daily"\ndevice = "sf"', '10: schedules.purge.device: there is no [devices.sf]'],
  ['[notify]\nwebhook = "file:///x"', '9: notify.webhook: must be an http or https address.'],
  ['[notify]\ncommand = "mail root"', '9: notify.command: must be the absolute path of a program. No shell'],
  ['timezone = "Mars/Olympus"', '8: devices.fs.timezone: must be an IANA time zone'],
  ['with_dirs = yes', '8: with_dirs: Invalid TOML'],
  ['policy =\u00a0"/a"', '8: policy: the line has the invisible character U+00A0.'],
  ['\u200bwith_dirs = true', '8: the line has the invisible character U+200B.'],
  ['policy = “/a”', '8: policy: the line has curly quotes.'],
  ['listings = ["/“a”\u00a0", b] # it’s wrong', '8: listings: Invalid TOML'],
])('the mistake %j is named with its key and line', (text, message) => {
  expect(() => read(START + text)).toThrow(`site.toml:${message}`);
});

test('a Latin-1 byte in a comment changes nothing, and UTF-8 beside it keeps its meaning', () => {
  const comments = Buffer.from('# Gr\xf6\xdfe\nwith_dirs = true # \xe9\n', 'latin1');
  const site = read(Buffer.concat([Buffer.from(START), comments, Buffer.from('quotas = { "caf\u00e9" = 1 }')]));
  expect(site.devices.fs).toMatchObject({ path: '/fs', with_dirs: true, quotas: { 'caf\u00e9': 1 } });
});

test.each([
  ['policy = "/caf\xe9"', '8: devices.fs.policy: holds'],
  ["policy = '/a # caf\xe9'", '8: devices.fs.policy: holds'],
  ['listings = ["/a", "/caf\xe9"]', '8: devices.fs.listings.1: holds'],
  ['quotas = { "caf\xe9" = 1 }', '8: devices.fs.quotas.caf\ufffd: holds'],
  ['caf\xe9 = 1', '8: the line holds'],
])('a Latin-1 byte in %j is refused', (text, message) => {
  expect(() => read(Buffer.from(START + text, 'latin1'))).toThrow(`site.toml:${message} a byte that is not UTF-8`);
});

test('a file saved on Windows reads the same, with the same line numbers', () => {
  const saved = (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le');
  expect(read(saved(START))).toEqual(read(START));
  expect(() => read(saved(`${START}oops = 1\n`))).toThrow('site.toml:8: devices.fs.oops');
});

test("a scan's resources come from flags, then the device, then [slurm], then the defaults", () => {
  const site = read(
    `${START}slurm.nodes = 4\nslurm.cores = 2\n[slurm]\nnodes = 3\npartition = ["fast", "medium"]\naccount = "ops"`,
  );
  const expected = { nodes: 4, cores: 8, time: '24:00:00', memPerCpu: '8G', partition: 'fast,medium', account: 'ops' };
  expect(scanResources(site, 'fs', { cores: 8, time: undefined })).toEqual(expected);
});

test('a day of the month and a day of the week mean either, as in cron', () => {
  expect(temporalExpressions('0 4 1 * MON')).toEqual(['0 4 * * MON', '0 4 1 * *']);
  expect(temporalExpressions('0 4 */2 * MON')).toEqual(['0 4 */2 * MON']);
});
