import { rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { deleteObject } from '../../../../lib/mover/hsm/actions/delete-remote.js';
import { bufferContent } from '../../../../lib/mover/hsm/content/content.js';
import { TargetTrouble } from '../../../../lib/mover/hsm/targets/target.js';
import { decide } from '../../../../lib/tiering/plan/decide.js';
import { faultyProxy } from '../../../helpers/faulty-proxy.js';
import { stateOf } from '../../../helpers/mover.js';
import { scratch } from '../../../helpers/scratch.js';
import { tieringSite } from '../../../helpers/tiering.js';
import { cataloguedSite } from '../scrub/site.js';

const answer = (status, headers) => (call) => Object.assign(call, { answer: { status, headers } });

/** What a server may do with a request, and what that means. */
const FAULTS = [
  [answer(503, { 'retry-after': '120' }), { kind: 'throttling', retryAfterMs: 120_000 }],
  [answer(429), { kind: 'throttling' }],
  [answer(500), { kind: 'away' }],
  [answer(200, { 'content-type': 'text/html' }), { kind: 'away' }],
  [answer(507), { kind: 'full' }],
  [(call) => Object.assign(call, { drop: true }), { kind: 'away' }],
  [() => new Promise(() => {}), { kind: 'away' }, { RequestTimeoutMs: 100 }],
  [answer(403), undefined],
];

/** Settings that lead to the target by a way on which `fail` puts a fault, and `mend` removes it. */
export async function breakable({ type, port, settings }) {
  if (type === 'FS') {
    // A link to the root stands for a mount, which draws a warning as it does not hold the objects.
    vi.spyOn(console, 'warn').mockImplementation(() => {});
    const mount = join(scratch(), 'mount');
    const mend = () => symlinkSync('/', mount);
    mend();
    return { settings: { EnsureMountPoint: mount }, fail: () => rmSync(mount), mend };
  }
  const proxy = await faultyProxy(port ?? Number(new URL(settings.Endpoint).port));
  return {
    proxy,
    settings: { Endpoint: `http://127.0.0.1:${proxy.port}`, Port: undefined, MaxRetryCount: 0 },
    fail: (meddle = answer(503)) => Object.assign(proxy, { meddle }),
    mend: () => Object.assign(proxy, { meddle: () => {} }),
  };
}

/** How every target must tell its own trouble from a file's. A part of `targetContract`. */
export function troubleContract({ server, open }) {
  test('every call ends, and tells a target that is throttling, away, silent or full from a refusal', async () => {
    const way = await breakable(server());
    for (const [meddle, trouble, settings] of way.proxy ? FAULTS : [[undefined, { kind: 'away' }]]) {
      const { target, root } = await open({ ...way.settings, ...settings });
      const key = `${root}a`;
      way.fail(meddle);
      const calls = {
        head: target.head(key),
        put: target.put(key, bufferContent(Buffer.from('x')), {}),
        get: target.get(key, 1, () => {}),
        remove: target.remove(key),
        list: target.list(root).next(),
      };
      const results = await Promise.allSettled(Object.values(calls));
      for (const [at, { status, reason }] of results.entries()) {
        const call = `${Object.keys(calls)[at]} after ${meddle}: ${reason}`;
        expect([status, reason instanceof TargetTrouble], call).toEqual(['rejected', trouble !== undefined]);
        expect(reason, call).toMatchObject(trouble ?? {});
      }
    }
  });

  test("a gateway's 404 passes neither for a lost object nor for a deleted one", async () => {
    const way = await breakable(server());
    const site = await cataloguedSite([{ type: server().type, settings: { ...server().settings, ...way.settings } }]);
    await site.migrate(site.write('f'));
    way.fail(answer(404));
    expect((await site.scrub()).faults).toMatchObject([{ problem: 'unreachable' }]);
    await site.withMover(async ({ session: { endpoints } }) => {
      const remove = () => deleteObject(endpoints[0], `${endpoints[0].retrieveRoot}gone`);
      await expect(remove()).rejects.toThrow();
      way.mend();
      expect(await remove()).toBe(false);
    });
  });

  test('a plan waits for the target without a failure, and gives up on one object that always fails', async () => {
    const way = await breakable(server());
    const target = { type: server().type, settings: { ...server().settings, ...way.settings } };
    const site = await tieringSite({ targets: [target] });
    const paths = ['a', 'b', 'cursed'].map((name) => site.write(name));
    await site.scan();
    const plan = await site.plan({ policy: site.policy(), yes: true, maxErrorPercent: 1 });
    way.fail();
    const waitingFor = { target: 't1', trouble: way.proxy ? 'throttling' : 'away' };
    expect(await site.tryAgain(plan)).toMatchObject({ state: 'running', failed: 0, blocked: 3, waitingFor });

    way.mend();
    if (way.proxy) way.fail((call) => call.url.includes('cursed') && answer(500)(call));
    await decide(site.data, plan.id, 'resume');
    for (const _ of 'ab') await site.tryAgain(plan);
    const failed = way.proxy ? 1 : 0;
    expect(await site.tryAgain(plan)).toMatchObject({ state: 'done', done: 3 - failed, failed, waiting: 0 });
    expect(paths.map(stateOf)).toEqual(['migrated', 'migrated', failed ? 'resident' : 'migrated']);
  });
}
