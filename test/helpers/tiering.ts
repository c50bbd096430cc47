import { mkdirSync, readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { randomId } from '../../lib/base/files.js';
import { loadContext } from '../../lib/site/context.js';
import { prepareDataDir } from '../../lib/site/data-dir.js';
import { makeTierPlan } from '../../lib/tiering/plan/make.js';
import { moveBatch } from '../../lib/tiering/plan/move-batch.js';
import { allowTier } from '../../lib/tiering/plan/request.js';
import { openTier, reviewPlan } from '../../lib/tiering/plan/review.js';
import { requirePlan } from '../../lib/tiering/plan/store.js';
import { writeSite as writeSiteFile } from './cluster.js';
import { fsTarget, noise, writeSite as writeMoverSite } from './mover.js';
import { query, scan } from './pipeline.js';
import { scratch } from './scratch.js';

const LONG_AGO = new Date('2020-01-02T03:04:05.678Z');

export const poolRule = (opts = '') =>
  `RULE EXTERNAL POOL 'archive' EXEC '/var/mmfs/etc/mmpolicyExec-ngenea-hsm' OPTS '${opts}'\n`;

export const MIGRATE_ALL = `RULE 'cold' MIGRATE WEIGHT(FILE_SIZE) TO POOL 'archive' WHERE MISC_ATTRIBUTES NOT LIKE '%V%'`;
export const RECALL_ALL = `RULE 'back' MIGRATE FROM POOL 'archive' TO POOL 'system' WHERE MISC_ATTRIBUTES LIKE '%V%'`;

/** A device named `fs`, a mover configuration for it, and a site file. */
export async function tieringSite({ root = scratch(), targets = [fsTarget()], extra = '', ...settings } = {}) {
  const { data: tree, configFile, bases } = writeMoverSite(root, targets, extra);
  const data = await prepareDataDir(join(root, 'ilm'));
  const { tiering, device, ...rest } =
    typeof settings.site === 'function' ? settings.site(root) : (settings.site ?? {});
  const env = writeSiteFile(root, {
    ...{ data, slurm: { enabled: false }, devices: { fs: { path: tree, ...device } }, ...rest },
    tiering: { ngenea_conf: configFile, unwatched_stubs: true, ...tiering },
  });
  const context = await loadContext({ config: env.ILM_CONFIG, data });
  const step = (id) => reviewPlan(context, id, `workflow-${id}`);
  return {
    ...{ root, tree, data, env, context, configFile, step, store: bases[0] },
    write(name, content = noise(20_000, name)) {
      const path = join(tree, name);
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, content);
      utimesSync(path, LONG_AGO, LONG_AGO);
      return path;
    },
    policy(rules = MIGRATE_ALL, opts = '', name = `${randomId()}.pol`) {
      writeFileSync(join(root, name), poolRule(opts) + rules);
      return join(root, name);
    },
    /** Leaves the files whose names below the tree do not match without a target, so that they fail. */
    serveOnly(pattern) {
      const text = readFileSync(configFile, 'utf8');
      writeFileSync(configFile, text.replace(/^LocalFileRegex=.*/m, `LocalFileRegex=${tree}/(${pattern})`));
    },
    scan: (options) => scan(data, tree, { isTiered: true, ...options }),
    query: (sql) => query(data, sql),

    /** The workflow's first steps, in this process. A stranger is anyone who only reaches Temporal. */
    async plan(input, { isStranger = false } = {}) {
      const [id, given] = [randomId(), { device: 'fs', ...input }];
      openTier(context, id, `workflow-${id}`, isStranger ? given : allowTier(context, given));
      await makeTierPlan(context, id, {});
      return requirePlan(data, id);
    },

    /** One try of its first batch, whether or not that is due. */
    async tryAgain({ id }) {
      await step(id);
      await moveBatch(context, requirePlan(data, id), { batch: 0, lanes: 1, signal: new AbortController().signal });
      return (await step(id)).summary;
    },

    /** Its later steps, until the plan is over or has to wait. */
    async move({ id }, signal = new AbortController().signal) {
      for (let next = await step(id); ; next = await step(id)) {
        if (next.batches.length === 0) return next.summary;
        for (const batch of next.batches) await moveBatch(context, requirePlan(data, id), { batch, lanes: 1, signal });
      }
    },
  };
}
