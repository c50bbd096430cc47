import { spawnSync } from 'node:child_process';
import { hostname } from 'node:os';
import { expect, test } from 'vitest';
import { ownMark } from '../../lib/base/host/process-mark.js';
import { isKnownDead, workerIdentity } from '../../workers/identity.js';

test('a worker is dead only on proof', () => {
  const { pid, scope, started } = ownMark();
  const gone = spawnSync('true').pid;
  const verdicts = Object.entries({
    alive: workerIdentity('resident'),
    ended: `ilm-resident:${gone}@${hostname()}/${scope}/${started}`,
    'its id was given out again': `ilm-command:${pid}@${hostname()}/${scope}/1`,
    'of another user, boot or PID namespace': `ilm-resident:${gone}@${hostname()}/0123456789abcdef/${started}`,
    'without /proc': `ilm-resident:${gone}@${hostname()}//`,
    'of release 0.1.0': `ilm-resident:${gone}@${hostname()}`,
    "another program's": `${gone}@${hostname()}`,
  });
  expect(verdicts.filter(([, identity]) => isKnownDead(identity)).map(([name]) => name)).toEqual([
    'ended',
    'its id was given out again',
  ]);
});
