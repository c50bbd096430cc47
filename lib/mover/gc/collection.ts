import { readdirSync, realpathSync, statSync } from 'node:fs';
import { InputError, unlessMissing } from '../../base/errors.js';
import { readMounts } from '../../base/posix/mounts.js';
import { printable } from '../../base/text/names.js';
import type { Context } from '../../site/context.js';
import { allDevices, type Device, requireDevice } from '../../site/devices.js';
import { caveatsOf } from '../../store/snapshot/caveats.js';
import { Catalogue } from '../catalogue/catalogue.js';
import { saveSighting } from '../catalogue/files/sightings.js';
import { type Item, references } from '../catalogue/item.js';
import { mayBeOutOfSight } from '../catalogue/out-of-sight.js';
import { treesOf } from '../catalogue/rebuild.js';
import { latestScan } from '../catalogue/snapshots.js';
import { servedTrees, surveyTrees } from '../catalogue/trees.js';
import { type ByteString, isWithin, toBuffer, toByteString, toText } from '../hsm/bytes.js';
import { serves } from '../hsm/config/naming.js';
import { Mover } from '../hsm/mover.js';
import type { Session } from '../hsm/session.js';
import type { GcOptions, GcScope, SpareReason } from './garbage.js';

export const doubt = (sentences: string): InputError => new InputError(`Nothing is collected. ${sentences}`);

/** What choosing and deleting share: the device, the targets, a catalogue that admits no fault, and the rule. */
export class Collection {
  readonly session: Session;
  readonly catalogue: Catalogue;
  readonly root: ByteString;
  /** When the device's latest scan began. */
  readonly scanned: number;

  private constructor(
    readonly context: Context,
    readonly scope: GcScope,
    readonly options: GcOptions,
    mover: Mover,
  ) {
    this.session = mover.session;
    this.catalogue = new Catalogue(context.data, { isStrict: true, maxAgeMs: 1000, warn: options.warn });
    const device = requireDevice(context, scope.device);
    this.requireWholeView(device);
    for (const other of allDevices(context)) if (this.isServed(other)) this.requireWholeView(other);
    const manifest = latestScan(context.data, device.name);
    if (!manifest) throw doubt(`The device "${device.name}" has no snapshot. Scan it with \`ilm run\`.`);
    this.root = toByteString(realpathSync(device.path, 'buffer'));
    this.scanned = Date.parse(manifest.startedAt);
  }

  /** Throws an InputError at any doubt that needs no walk. */
  static async run<T>(
    context: Context,
    scope: GcScope,
    options: GcOptions,
    use: (collection: Collection) => Promise<T>,
  ): Promise<T> {
    if (!(scope.graceMs >= 0)) throw new InputError('The grace time must be zero or more.');
    const configFile = scope.configFile ?? context.site.tiering?.ngenea_conf;
    const mover = new Mover({ configFile, log: { warn: (message): void => options.warn?.(message) } });
    let collection: Collection | undefined;
    try {
      collection = new Collection(context, scope, options, mover);
      return await use(collection);
    } finally {
      await collection?.catalogue.close();
      await mover.close();
    }
  }

  /** Looks at every live file, since stubs are copied and moved between scans. */
  async walk(): Promise<void> {
    const began = Date.now();
    const { context, session } = this;
    const survey = await surveyTrees(this.catalogue, treesOf(context, session.config), this.options);
    if (survey.doubts.length > 0) throw doubt(`A stub may be out of sight. ${printable(survey.doubts.join(' '))}`);
    saveSighting(context.data, { root: this.root, by: 'walk', began });
  }

  /** Why the catalogue's entry keeps an item's objects. Snapshots are asked apart. */
  reasonToSpare(item: Item): SpareReason | undefined {
    if (item.files.length === 0) return 'unknown';
    if (!item.files.some(({ path }) => isWithin(path, this.root))) return 'elsewhere';
    const live = references(item);
    if (live.length > 0) return live.every(({ unseen }) => unseen !== undefined) ? 'unseen' : 'needed';
    const used = [...item.files.map(({ seen }) => seen), ...item.copies.map(({ stored }) => stored)];
    if (!used.every((time) => time < this.scanned)) return 'recent';
    const isInGrace = item.files.some(({ gone = 0 }) => Date.now() - gone < this.scope.graceMs);
    if (this.scope.graceMs > 0 && isInGrace) return 'grace';
    return item.files.some(mayBeOutOfSight) ? 'unmounted' : undefined;
  }

  /** For objects whose files were never seen, and so cannot say where they were mounted. */
  requireFiles(): void {
    if (readdirSync(toBuffer(this.root)).length > 0) return;
    throw doubt(`${printable(toText(this.root))} is empty, though the targets hold objects from it. Is it mounted?`);
  }

  private isServed({ path }: Device): boolean {
    const { config } = this.session;
    const folder = toByteString(path);
    return (
      servedTrees(config).some((tree) => isWithin(tree, folder)) ||
      config.targets.some((target) => serves(target, toBuffer(`${folder}/x`)))
    );
  }

  private requireWholeView({ name, path }: Device): void {
    if (!unlessMissing(() => statSync(path))?.isDirectory())
      throw doubt(`The device "${name}" is ${printable(path)}, which is not there. Is it mounted?`);
    const manifest = latestScan(this.context.data, name);
    if (manifest === undefined) return;
    const { isPartial, warnings } = caveatsOf(manifest);
    if (isPartial) throw doubt(`${warnings[0]} Scan it again, as a user who can read all of it.`);
    const point = manifest.scan?.mount?.point;
    if (point !== undefined && !readMounts().some((mount) => toText(mount.point) === point))
      throw doubt(`${printable(point)} was mounted when "${name}" was scanned, and is not now.`);
  }
}
