import { lstatSync, readFileSync, renameSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { probe } from '../../../../lib/mover/hsm/actions/probe.js';
import { Rebuild } from '../../../../lib/mover/hsm/actions/rebuild.js';
import { reconcile } from '../../../../lib/mover/hsm/actions/reconcile.js';
import { bufferContent } from '../../../../lib/mover/hsm/content/content.js';
import { NameTaken } from '../../../../lib/mover/hsm/targets/target.js';
import { moverSite, noise, sha, stateOf, troubles } from '../../../helpers/mover.js';
import { removeFolder } from '../../../helpers/scratch.js';
import { describeTree, makeAwkwardTree, pathsOf, SPARSE_SIZE } from './awkward-tree.js';
import { troubleContract } from './trouble-contract.js';

export async function collect(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}

export async function fetchObject(target, key, options) {
  const { size } = await target.head(key);
  const bytes = Buffer.alloc(size);
  const offsets = [];
  await target.get(key, size, (chunk, offset) => void offsets.push(offset, chunk.copy(bytes, offset)), options);
  return Object.assign(bytes, { starts: offsets.filter((_, at) => at % 2 === 0) });
}

/** Content that streams, as a file's does. */
export const streamed = (bytes) => ({ ...bufferContent(bytes), bytes: undefined });

/** What every target must do. Gives the means to add a target's own tests. */
export function targetContract(start, { guardedSizes = [10, 6 << 20], paging = {} } = {}) {
  let server = null;
  beforeAll(async () => {
    server = await start();
  });
  afterAll(() => server?.stop?.());

  const siteWith = (settings) => moverSite([{ type: server.type, settings: { ...server.settings, ...settings } }]);
  const open = async (settings) => {
    const [endpoint] = siteWith(settings).mover.session.endpoints;
    return { endpoint, target: await endpoint.target(), root: endpoint.storeRoot };
  };

  test.each([0, 1, (5 << 20) + 1])('stores %i bytes with their metadata, and removes them', async (size) => {
    const { target, root } = await open();
    const [key, bytes] = [`${root}a b/u=1,2&x (a)#+?%41.jpg`, noise(size)];
    expect(await target.head(key)).toBeUndefined();
    const { tag } = await target.put(key, streamed(bytes), { ilmuuid: 'first', ilmother: 'Mixed-Case_1' });
    expect(await target.head(key)).toMatchObject({
      size,
      tag,
      metadata: { ilmuuid: 'first', ilmother: 'Mixed-Case_1' },
    });
    expect(sha(await fetchObject(target, key))).toBe(sha(bytes));
    const ordered = await fetchObject(target, key, { inOrder: true });
    expect(ordered.starts).toEqual(ordered.starts.toSorted((a, b) => a - b));
    expect(sha(ordered)).toBe(sha(bytes));
    expect(await collect(target.list(root))).toMatchObject([{ key, size }]);
    await target.remove(key);
    await target.remove(key);
    expect(await target.head(key)).toBeUndefined();
  });

  // Only as far as the server checks conditions.
  test.each(guardedSizes)('refuses to replace an object with %i bytes', async (size) => {
    const { target, root } = await open();
    await target.put(`${root}taken`, bufferContent(Buffer.from('first')), { ilmuuid: 'first' });
    await expect(target.put(`${root}taken`, streamed(noise(size)), { ilmuuid: 'second' })).rejects.toThrow(NameTaken);
    expect(String(await fetchObject(target, `${root}taken`))).toBe('first');
    expect((await target.head(`${root}taken`)).metadata.ilmuuid).toBe('first');
  });

  test('an upload that fails halfway leaves the earlier object, and nothing else', async () => {
    const { target, root } = await open();
    await target.put(`${root}kept`, bufferContent(Buffer.from('first')), {});
    const content = streamed(noise(6 << 20));
    const read = content.read;
    content.read = async function* (from, to) {
      if (to > 5 << 20) throw new Error('the disk failed');
      yield* read(from, to);
    };
    await expect(target.put(`${root}kept`, content, {}, { replace: true })).rejects.toThrow('the disk failed');
    expect(String(await fetchObject(target, `${root}kept`))).toBe('first');
    expect(await collect(target.list(root))).toMatchObject([{ key: `${root}kept`, size: 5 }]);
  });

  test.each([10, 6 << 20])('stores none of %i bytes if it is cancelled, or the last check fails', async (size) => {
    const { target, root } = await open();
    const beforeCommit = () => {
      throw new Error('changed');
    };
    await expect(target.put(`${root}a`, streamed(noise(size)), {}, { beforeCommit })).rejects.toThrow('changed');
    await expect(target.put(`${root}a`, streamed(noise(size)), {}, { signal: AbortSignal.abort() })).rejects.toThrow();
    expect(await collect(target.list(root))).toEqual([]);
  });

  test('lists by prefix, across pages', async () => {
    const { target, root } = await open(paging);
    const keys = ['a/1', 'a/2', 'a/b/3', 'a/b/4', 'a/c', 'ab', 'b'].map((name) => root + name);
    await Promise.all(keys.map((key) => target.put(key, bufferContent(Buffer.from('x')), {})));
    const listed = async (prefix) => (await collect(target.list(root + prefix))).map(({ key }) => key).sort();
    expect(await listed('')).toEqual(keys);
    expect(await listed('a/')).toEqual(keys.slice(0, 5));
    expect(await listed('a/b')).toEqual(keys.slice(2, 4));
    expect(await listed('none/')).toEqual([]);
  });

  test('passes the probe, which leaves nothing behind', async () => {
    const { endpoint, target, root } = await open();
    expect(await probe(endpoint)).toEqual({ target: 't1', ok: true });
    expect(await collect(target.list(root))).toEqual([]);
  });

  test('an awkward tree migrates, frees its blocks, recalls, and is rebuilt from the target alone', async () => {
    const site = siteWith({ ACLSave: true, ShadowFolderMetadataSave: true });
    makeAwkwardTree(site);
    const original = describeTree(site);
    const files = pathsOf(site).filter((path) => lstatSync(path).isFile());
    const filled = files.filter((path) => lstatSync(path).size > 0);
    const identities = () =>
      files.map((path) => lstatSync(path, { bigint: true })).map((s) => [s.ino, s.size, s.uid, s.atimeNs, s.mtimeNs]);
    const before = identities();

    const migrated = await site.mover.migrate(pathsOf(site));
    expect(troubles(migrated)).toEqual([]);
    expect(migrated.filter(({ status, state }) => status === 'done' && state === 'migrated')).toHaveLength(
      filled.length - 2,
    );
    expect(identities()).toEqual(before);
    expect([stateOf(site.path('empty')), lstatSync(site.path('empty')).mode & 0o400]).toEqual(['premigrated', 0o400]);
    for (const path of filled) {
      // One block may remain, for the extended attributes.
      expect([stateOf(path), lstatSync(path).mode & 0o7777, lstatSync(path).blocks <= 8], String(path)).toEqual([
        'migrated',
        0,
        true,
      ]);
    }
    const findings = await collect(reconcile(site.mover.session, [Buffer.from(site.data)]));
    expect(findings.filter(({ status }) => status !== 'ok')).toEqual([]);

    expect(troubles(await site.mover.recall(files))).toEqual([]);
    expect(describeTree(site)).toEqual(original);
    expect(identities()).toEqual(before);
    expect(lstatSync(site.path('sparse')).blocks * 512).toBeLessThan(SPARSE_SIZE / 100);

    for (const as of ['stub', 'premigrated']) {
      removeFolder(site.data);
      const rebuilt = await new Rebuild(site.open().session, { as, recursive: true }).paths([Buffer.from(site.data)]);
      expect(troubles(rebuilt)).toEqual([]);
      expect(new Set(filled.map(stateOf))).toEqual(new Set([as === 'stub' ? 'migrated' : as]));
      expect(troubles(await site.mover.recall(files))).toEqual([]);
      expect(describeTree(site)).toEqual(original);
    }
    expect(site.warnings).toEqual([]);
  });

  test('a file that takes the path of a renamed stub does not replace its object', async () => {
    const site = siteWith();
    await site.migrate(site.write('report', 'the first'));
    renameSync(site.path('report'), site.path('report.old'));
    await site.migrate(site.write('report', 'the other'));
    const paths = [site.path('report.old'), site.path('report')];
    expect(troubles(await site.mover.recall(paths, { deleteRemote: true }))).toEqual([]);
    expect(paths.map((path) => [readFileSync(path, 'utf8'), stateOf(path)])).toEqual([
      ['the first', 'resident'],
      ['the other', 'resident'],
    ]);
    expect(await collect(reconcile(site.mover.session, [Buffer.from(site.data)]))).toEqual([]);
  });

  const contract = { server: () => server, siteWith, open };
  troubleContract(contract);
  return contract;
}
