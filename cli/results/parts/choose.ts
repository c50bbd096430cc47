// Turns the flags and arguments that name a snapshot, or a directory in one, into what the queries take.
import { realpathSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Command } from 'commander';
import { parseDate } from '../../../lib/base/text/dates.js';
import { parseSize } from '../../../lib/base/text/units.js';
import type { Context } from '../../../lib/site/context.js';
import { allDevices, findDevice } from '../../../lib/site/devices.js';
import { isWithin } from '../../../lib/site/grants.js';
import { chooseDevice, devicesWithSnapshots, requireSnapshot } from '../../../lib/store/snapshot/catalog.js';
import type { Manifest } from '../../../lib/store/snapshot/manifest.js';
import { flagValue } from '../../shared/command.js';
import type { FormatFlags } from './rows.js';

export interface ChoiceFlags extends FormatFlags {
  device?: string;
  acq?: string;
  memory?: number;
}

export function addChoiceFlags(command: Command, help: { acq?: string; device?: string } = {}): Command {
  return command
    .option('--device <name>', help.device ?? 'the device (default: the only one)')
    .option('--acq <date>', help.acq ?? 'the snapshot (default: the newest)', flagValue(parseDate))
    .option(
      '--memory <size>',
      'memory for the query, which spills to $TMPDIR beyond (default: 4G)',
      flagValue(parseSize),
    );
}

/** A path can stand in for `--device`, where one scanned directory holds it. */
export function choosePlace(
  context: Context,
  { device: named, acq }: Pick<ChoiceFlags, 'device' | 'acq'>,
  given?: string,
): { manifest: Manifest; path?: string } {
  const spellings = given === undefined ? [] : spellingsOf(given);
  const device = chooseDevice(context, named ?? deviceHolding(context, spellings));
  const scanned = findDevice(context, device)?.path;
  const roots = scanned === undefined || given === undefined ? [] : spellingsOf(scanned).slice(-1);
  const path = spellings.find((each) => roots.some((root) => isWithin(each, root))) ?? spellings[0];
  return { manifest: requireSnapshot(context.data, device, acq), path };
}

/** Scans record real paths, but the path need not exist here, or any longer. */
function spellingsOf(given: string): string[] {
  try {
    return [resolve(given), realpathSync(given)];
  } catch {
    return [resolve(given)];
  }
}

function deviceHolding(context: Context, paths: string[]): string | undefined {
  if (paths.length === 0) return undefined;
  const known = devicesWithSnapshots(context.data);
  return allDevices(context)
    .filter((device) => known.includes(device.name) && paths.some((path) => isWithin(path, device.path)))
    .sort((a, b) => b.path.length - a.path.length)[0]?.name;
}
