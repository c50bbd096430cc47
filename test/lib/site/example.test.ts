import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { packagePath } from '../../../lib/base/package.js';
import { readSiteFile } from '../../../lib/site/site-file.js';
import { scratch } from '../../helpers/scratch.js';

test('the shipped site file is valid with every setting that it leaves in comments', () => {
  const path = join(scratch(), 'site.toml');
  writeFileSync(path, readFileSync(packagePath('infra/site.toml'), 'utf8').replace(/^# (?=\[[\w.]+\]$|\w+ = )/gm, ''));
  expect(readSiteFile(path)).toMatchObject({ slurm: { workers: { cpu: { jobs: 2 } } }, scrub: { content_sample: 4 } });
});
