import { realpathSync } from 'node:fs';
import { InputError, unlessMissing } from '../../base/errors.js';
import type { Context } from '../../site/context.js';
import { allDevices } from '../../site/devices.js';
import { type ByteString, isWithin, toBuffer, toByteString } from '../hsm/bytes.js';
import type { NgeneaConfig } from '../hsm/config/types.js';
import type { Session } from '../hsm/session.js';
import { inodeOf } from '../hsm/stub/record.js';
import { Catalogue } from './catalogue.js';
import { importObjects } from './import.js';
import { eventTime, type KnownFile, timeAfter } from './item.js';
import { mayBeOutOfSight } from './out-of-sight.js';
import { paced, type Watch } from './pace.js';
import { outermost, servedTrees, surveyTrees } from './trees.js';
import { fileAt } from './whereabouts.js';

export interface RebuildSummary {
  /** The objects, and the names of files, that the catalogue lacked or had wrong. */
  objects: number;
  files: number;
  /** What could not be read. */
  faults: string[];
}

/** Wherever a stub may be: the devices, and the trees that the targets serve. */
export function treesOf(context: Context, config: NgeneaConfig): ByteString[] {
  const devices = allDevices(context).flatMap(({ path }) => unlessMissing(() => realpathSync(path, 'buffer')) ?? []);
  return outermost([...devices.map(toByteString), ...servedTrees(config)]);
}

/** Drops damaged rows, and enters every object and every stub. What only the catalogue knows is kept. */
export async function rebuildCatalogue(context: Context, session: Session, watch: Watch = {}): Promise<RebuildSummary> {
  const roots = treesOf(context, session.config);
  if (roots.length === 0)
    throw new InputError(
      'LocalFileRegex names no directory, and no device is known. Scan the tree with `ilm run` first.',
    );
  const catalogue = new Catalogue(context.data, { isStrict: true, maxAgeMs: 1000 });
  try {
    await catalogue.compact({ ...watch, everything: true });
    const faults: string[] = [];
    const objects = await importObjects(session, catalogue, { ...watch, onUnreadable: (fault) => faults.push(fault) });
    const survey = await surveyTrees(catalogue, roots, watch);
    await catalogue.compact(watch);
    return { objects, files: survey.counts.recorded, faults: [...faults, ...survey.doubts] };
  } finally {
    await catalogue.close();
  }
}

/** Takes the files below `folder` that are not there for this site's, and for deleted. Gives how many entries ended. */
export async function writeOff(data: string, folder: Buffer): Promise<number> {
  const catalogue = new Catalogue(data, { isStrict: true });
  const isThere = ({ path, inode }: KnownFile): boolean => {
    const live = fileAt(toBuffer(path));
    return live !== undefined && inodeOf(live.stat) === inode;
  };
  let count = 0;
  try {
    for await (const item of paced(catalogue.items(), {})) {
      const isNeverSeen = item.files.every(({ inode }) => inode === '');
      const files = item.files
        .filter((file) => isWithin(file.path, toByteString(folder)) && !file.isWrittenOff)
        .filter((file) => isNeverSeen || file.gone === undefined || mayBeOutOfSight(file))
        .filter((file) => !isThere(file))
        .map((file) => ({ ...file, gone: timeAfter(file, eventTime()), isWrittenOff: true }));
      if (files.length > 0) catalogue.add({ ...item, copies: [], files });
      count += files.length;
    }
    return count;
  } finally {
    await catalogue.close();
  }
}
