import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import proto from '@temporalio/proto';
import { DefaultLogger, Runtime, Worker } from '@temporalio/worker';
import { expect, test } from 'vitest';
import { packagePath } from '../../lib/base/package.js';
import { RELEASES, recorded } from '../helpers/release.js';

// The SDK's own JSON form fails where npm has installed protobufjs twice.
const { History } = proto.temporal.api.history.v1;
const folder = packagePath('test/histories');
const histories = readdirSync(folder, { recursive: true })
  .filter((name) => name.endsWith('.json'))
  .map((name) => ({ name, ...JSON.parse(readFileSync(join(folder, name), 'utf8')) }));

Runtime.install({ logger: new DefaultLogger('ERROR', () => {}) });

async function replay(some) {
  const options = { workflowBundle: { codePath: packagePath('dist/workflow-bundle.js') } };
  const errors = [];
  const items = some.map(({ workflowId, events }) => ({ workflowId, history: History.fromObject({ events }) }));
  for await (const { error } of Worker.runReplayHistories(options, items)) errors.push(error?.message);
  return errors;
}

test('there is a recorded history of every released workflow type', () => {
  const types = histories.map(({ events }) => events[0].workflowExecutionStartedEventAttributes.workflowType.name);
  const facts = RELEASES.flatMap((version) => recorded(version, 'interface'));
  const released = facts.flatMap((fact) => /^workflow (\w+)$/.exec(fact)?.[1] ?? []);
  expect(released).toContain('lifecycle');
  expect(types).toEqual(expect.arrayContaining(released));
});

test('every recorded history replays', async () => {
  const errors = await replay(histories);
  expect(histories.map(({ name }, at) => [name, errors[at]])).toEqual(histories.map(({ name }) => [name, undefined]));
  expect(errors).toHaveLength(histories.length);
});

test('a history that the code would not have made fails to replay', async () => {
  const text = JSON.stringify(histories.find(({ name }) => name === 'tier.json'));
  expect(await replay([JSON.parse(text.replaceAll('"makePlan"', '"somethingElse"'))])).toEqual([
    expect.stringMatching(/nondetermin/i),
  ]);
});
