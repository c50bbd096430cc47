import { rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimes } from '../../../../lib/base/posix/file-control.js';
import { setXattr } from '../../../../lib/base/posix/xattr.js';
import { surveyTrees } from '../../../../lib/mover/catalogue/trees.js';
import { Rebuild } from '../../../../lib/mover/hsm/actions/rebuild.js';
import { restore } from '../../../../lib/mover/restore/restore.js';
import { scrub } from '../../../../lib/mover/scrub/scrub.js';
import { prepareDataDir } from '../../../../lib/site/data-dir.js';
import { requireSnapshot } from '../../../../lib/store/snapshot/catalog.js';
import { fsTarget, moverSite, noise, troubles, writeSite } from '../../../helpers/mover.js';
import { scan } from '../../../helpers/pipeline.js';

/** A mover's site with a data directory, `state`. Each action has a mover of its own, as a command does. */
export async function cataloguedSite(targets = [fsTarget(), fsTarget()], extra = '') {
  const site = moverSite(targets, extra);
  const state = await prepareDataDir(join(site.root, 'state'));
  const withMover = async (use) => {
    const mover = site.open({ data: state });
    return use(mover).finally(() => mover.close());
  };
  const moving =
    (verb) =>
    async (...paths) => {
      const failures = troubles(await withMover((mover) => mover[verb](paths)));
      if (failures.length > 0) throw new Error(failures.join('\n'));
    };
  return {
    ...site,
    state,
    withMover,
    migrate: moving('migrate'),
    premigrate: moving('premigrate'),
    recall: moving('recall'),
    configure: (newTargets, newExtra) => site.bases.splice(0, 9, ...writeSite(site.root, newTargets, newExtra).bases),
    loseCatalogue: () => rmSync(join(state, 'catalogue'), { recursive: true, force: true }),
    scan: (acq = '2025-01-01', options = {}) => scan(state, site.data, { acq, isTiered: true, ...options }),
    survey: () => withMover(({ session }) => surveyTrees(session.catalogue, [site.data])),
    async scrub(options = {}) {
      const faults = [];
      const onFault = (fault) => faults.push({ ...fault, path: String(fault.path).slice(site.data.length + 1) });
      const all = { data: state, spoolDir: join(state, 'scrub'), onFault, ...options };
      return { ...(await withMover(({ session }) => scrub(session, all))), faults };
    },
    rebuild: (paths, options) =>
      withMover(({ session }) => new Rebuild(session, { as: 'premigrated', ...options }).paths(paths)),
    async restore({ acq, ...options } = {}) {
      const outcomes = [];
      const manifest = requireSnapshot(state, 'fs', acq);
      const onOutcome = (outcome) => outcomes.push(outcome);
      const all = { data: state, manifest, path: Buffer.from(site.data), onOutcome, ...options };
      await withMover(({ session }) => restore(session, all));
      return outcomes;
    },
  };
}

/** Gives a file other bytes under the same size and time, as a failing disk does. */
export function rot(path) {
  const { size, atimeNs, mtimeNs } = statSync(path, { bigint: true });
  writeFileSync(path, noise(Number(size), 'rot'));
  setTimes(Buffer.from(path), atimeNs, mtimeNs);
}

/** user::rwx, user:1234:rwx, group::---, mask::rwx, other::---, which shows as mode 770. */
export const ACL = Buffer.from(
  '0200000001000700ffffffff02000700d204000004000000ffffffff10000700ffffffff20000000ffffffff',
  'hex',
);
export const giveAcl = (path) => setXattr(path, 'system.posix_acl_access', ACL);
