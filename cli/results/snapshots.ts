import type { Command } from 'commander';
import { parseDate } from '../../lib/base/text/dates.js';
import { loadContext } from '../../lib/site/context.js';
import { chooseDevice, devicesWithSnapshots, listSnapshots } from '../../lib/store/snapshot/catalog.js';
import type { Manifest } from '../../lib/store/snapshot/manifest.js';
import { flagValue } from '../shared/command.js';
import type { ChoiceFlags } from './parts/choose.js';
import { addCsvFlag, countColumn, type Layout, printRows, sizeColumn } from './parts/rows.js';

type Row = Omit<Manifest, 'bytes' | 'kballoc'> & { files: number; bytes: bigint; kballoc: bigint };

const LAYOUT: Omit<Layout<Row>, 'empty'> = {
  fields: ['device', 'acq', 'files', 'directories', 'bytes', 'kballoc', 'tlds', 'parquetBytes', 'badLines', 'id'],
  table: [
    { title: 'device', cell: (each) => each.device },
    { title: 'acq', cell: (each) => each.acq },
    countColumn('files', (each) => each.files),
    sizeColumn('size', (each) => each.bytes),
    countColumn('tlds', (each) => each.tlds),
    sizeColumn('parquet', (each) => each.parquetBytes),
    { title: 'warnings', cell: (each) => String(each.warnings.length || ''), align: 'right' },
  ],
};

export function define(command: Command): void {
  command.option('--device <name>', 'only this device').option('--acq <date>', 'only this day', flagValue(parseDate));
  addCsvFlag(command).action(async (flags: ChoiceFlags) => {
    const context = await loadContext(flags);
    const known = devicesWithSnapshots(context.data);
    const devices = flags.device === undefined || known.length === 0 ? known : [chooseDevice(context, flags.device)];
    const rows = devices
      .flatMap((device) => listSnapshots(context.data, device))
      .filter(({ acq }) => acq === (flags.acq ?? acq))
      .map((each) => ({
        ...each,
        files: each.rows - each.directories,
        bytes: BigInt(each.bytes),
        kballoc: BigInt(each.kballoc),
      }));
    const empty = `There are no snapshots ${flags.acq ? `of ${flags.acq} ` : ''}in ${context.data} yet.`;
    await printRows<Row>(flags, { ...LAYOUT, empty }, [rows]);
  });
}
