// The demo's folder: a site file and a mover configuration, as a real site would write them.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'smol-toml';
import { madeUpMarkerPath } from '../../results/report/settings.js';
import { prepareDataDir } from '../../site/data-dir.js';
import { PROJECTS } from './projects.js';
import { DEMO_POLICY } from './tiering.js';

export const DEMO_DEVICE = 'demo';

export interface DemoSite {
  folder: string;
  /** The tree that is scanned. */
  tree: string;
  /** Where migrated content goes. */
  target: string;
  data: string;
  config: string;
  moverConfig: string;
  policy: string;
}

/** `folder` is a real path. */
export async function writeDemoSite(folder: string, dataDir: string = join(folder, 'data')): Promise<DemoSite> {
  const [tree, target] = [join(folder, 'projects'), join(folder, 'cheap-storage')];
  const site = {
    folder,
    tree,
    target,
    data: await prepareDataDir(dataDir),
    config: join(folder, 'site.toml'),
    moverConfig: join(folder, 'ngenea.conf'),
    policy: join(folder, 'cold-files.pol'),
  };
  for (const path of [tree, target]) mkdirSync(path);
  writeFileSync(
    madeUpMarkerPath(site.data),
    '`ilm demo` made up the data in this directory. Reports say so while this file exists.\n',
  );
  const quotas = Object.fromEntries(PROJECTS.flatMap(({ name, quota }) => (quota ? [[name, quota]] : [])));
  const settings = {
    data: site.data,
    devices: { [DEMO_DEVICE]: { path: tree, roots: [tree], capacity: '400M', quotas } },
    // Nothing but the demo reads these files, so nothing can read a stub by mistake.
    tiering: { mover: 'built-in', ngenea_conf: site.moverConfig, unwatched_stubs: true },
  };
  writeFileSync(site.config, stringify(settings));
  writeFileSync(site.policy, DEMO_POLICY);
  writeMoverConfig(site);
  return site;
}

function writeMoverConfig({ folder, tree, target, moverConfig }: DemoSite): void {
  const section = (name: string, settings: Record<string, string>): string =>
    `[${name}]\n${Object.entries(settings)
      .map(([key, value]) => `${key}=${value}\n`)
      .join('')}`;
  const master = {
    StorageType: 'FS',
    StorageKey: '01',
    ConfigFile: 'cheap-storage.conf',
    LocalFileRegex: `${tree.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')}/(.+)`,
    RemoteLocationXAttrRegex: 'cheap:(.+)',
  };
  const own = {
    RemoteLocationXAttr: 'cheap:$1',
    StoreObjectName: '$1',
    RetrieveObjectName: '$1',
    StoreObjectBasePath: target,
    RetrieveObjectBasePath: target,
    EnsureMountPoint: '/',
  };
  writeFileSync(moverConfig, section('Storage cheap', master));
  writeFileSync(join(folder, master.ConfigFile), section('General', own), { mode: 0o600 });
}
