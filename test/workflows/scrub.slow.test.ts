import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { CatalogueReader } from '../../lib/mover/catalogue/reader.js';
import { ilmJson } from '../helpers/cli.js';
import { failureOf, startUp, until, writeProgram } from '../helpers/cluster.js';
import { noise } from '../helpers/mover.js';
import { tieringSite } from '../helpers/tiering.js';

const FILES = 12;
const SIZE = 100_000;

test('a scheduled scrub outlives its worker, reads nothing twice, and its faults reach the notice and the metrics', async () => {
  const site = await tieringSite({
    site: (root) => ({
      temporal: { heartbeat_seconds: 2 },
      scrub: { content_schedule: '0 3 1 1 *', max_rate: 3 * SIZE },
      notify: { command: writeProgram(join(root, 'notify'), `cat >> ${root}/notices`) },
    }),
  });
  for (let at = 0; at < FILES; at++) site.write(`f${at}`, noise(SIZE, at));
  await ilmJson(['ngmigrate', '-r', site.tree], site);
  rmSync(join(site.store, 'f0'));
  rmSync(join(site.data, 'catalogue'), { recursive: true });
  const verified = () => [...new CatalogueReader(site.data).items()].filter(({ copies }) => copies[0].verified).length;

  const first = await startUp(site.env);
  onTestFinished(() => first.stop());
  expect(await failureOf(first.start('scrub', { repair: true }))).toContain('repair = true under [scrub]');
  const { id } = await ilmJson(['schedule', 'trigger', 'scrub-content'], site);
  await until(() => verified() >= 2);
  await first.stop();
  const before = verified();
  expect(before).toBeLessThan(FILES - 1);

  const second = await startUp(site.env, ['--metrics=0']);
  onTestFinished(() => second.stop());
  const result = await second.client.workflow.getHandle(id).result();
  expect(result).toMatchObject({ files: FILES, faulty: 1, lost: 1, bytesRead: (FILES - 1 - before) * SIZE });
  const notices = readFileSync(join(site.root, 'notices'), 'utf8').trim().split('\n').map(JSON.parse);
  expect(notices).toMatchObject([{ event: 'failed' }, { event: 'faults', message: expect.stringContaining('/f0: ') }]);
  const [, monitor] = await second.says(/"monitor":"([^"]+)"/);
  expect(await (await fetch(`${monitor}/metrics`)).text()).toContain('\nilm_scrub_lost_files 1\n');
});
