import { readlinkSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { ilm, ilmJson } from '../../../helpers/cli.js';
import { scan } from '../../../helpers/pipeline.js';
import { describeFile, RELEASES, unpackRelease } from '../../../helpers/release.js';
import { scratch } from '../../../helpers/scratch.js';

describe.each(RELEASES)('what release %s stored', (version) => {
  test('scrubs clean, and a lost copy is reported with exit 2 and made again', async () => {
    const site = unpackRelease(scratch(), version);
    expect(await ilmJson(['scrub', '--content'], site)).toMatchObject({
      faults: [],
      left: 0,
      bytes_read: expect.toSatisfy((bytes) => bytes > 200_000),
    });
    rmSync(join(site.store, 'kinds/mirrored'));
    const { exitCode, stdout } = await ilm(['scrub'], site);
    expect([exitCode, stdout]).toEqual([
      2,
      expect.stringMatching(/^missing +\S+kinds\/mirrored: .*\nChecked .* Files with faults: 1\.$/),
    ]);
    expect(await ilmJson(['scrub', '--repair'], site)).toMatchObject({ repaired: 1, faulty: 0 });
    expect(describeFile(join(site.store, 'kinds/mirrored')).sha256).toBe(site.files['kinds/mirrored'].sha256);
  });

  test('is restored without a catalogue, and what was edited since is listed with exit 2', async () => {
    const site = unpackRelease(scratch(), version);
    const kinds = join(site.tree, 'kinds');
    await scan(site.data, site.tree, { isTiered: true, withDirs: true });
    for (const folder of [kinds, join(site.data, 'catalogue')]) rmSync(folder, { recursive: true, force: true });

    const { exitCode, stdout } = await ilm(['restore', kinds, '--json'], site);
    const failed = JSON.parse(stdout).filter(({ status }) => status !== 'done');
    expect([exitCode, failed]).toMatchObject([2, [{ from: join(kinds, 'edited'), status: 'failed' }]]);
    for (const name of Object.keys(site.files).filter((each) => /^kinds\/(?!edited)/.test(each)))
      expect(describeFile(site.pathOf(name)), name).toEqual(site.files[name]);
    expect([readlinkSync(join(kinds, 'symlink')), statSync(join(kinds, 'linked')).nlink]).toEqual(['linked', 2]);
  });
});
