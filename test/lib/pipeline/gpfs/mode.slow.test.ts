// What the stand-in for mmapplypolicy is really handed.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { inlineExecutor } from '../../../../lib/base/threads/task.js';
import { policyJob } from '../../../../lib/pipeline/gpfs/job.js';
import { runPolicyJob } from '../../../../lib/pipeline/gpfs/run-job.js';
import { writeTree } from '../../../helpers/cluster.js';
import { standInGpfs } from '../../../helpers/gpfs.js';
import { newData } from '../../../helpers/pipeline.js';
import { policyFile } from '../../../helpers/policy.js';
import { scratch } from '../../../helpers/scratch.js';

const POLICY = "ifdef([PURGE], [RULE DELETE WHERE TRUE]) RULE LIST 'l' WHERE FILE_SIZE > LEAST";

async function run(options, choices = {}) {
  const gpfs = standInGpfs(join(scratch(), 'bin'));
  const context = { data: await newData(), site: { devices: {}, gpfs: { ...gpfs.settings, options } } };
  const path = writeTree(scratch(), { small: 'a', large: 'abcdefg' });
  const job = policyJob(context, { id: 'abcdef012345', device: 'fs', path, policy: policyFile(POLICY), ...choices });
  return { ...(await runPolicyJob(job, {}, inlineExecutor())), calls: gpfs.calls() };
}

test('a policy that deletes only under the macros of gpfs.options is only tested', async () => {
  expect((await run(['-M', 'LEAST=3', '-M', 'PURGE=1'])).calls).toMatchObject([{ '-I': 'test' }]);
});

test('under -I defer, mmapplypolicy reads the rules as they were judged', async () => {
  const policyText = "[RULE LIST 'l' WHERE FILE_SIZE > 3\n]";
  expect((await run(['-M', 'LEAST=3'])).calls).toMatchObject([{ '-I': 'defer', policyText }]);
});

test('the built-in engine gets the same macros', async () => {
  expect(await run(['-M', 'LEAST=3'], { gpfs: false })).toMatchObject({ mode: 'defer', report: { entries: 1 } });
});
