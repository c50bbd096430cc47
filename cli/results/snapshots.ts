import type { Command } from 'commander';
import { parseDate } from '../../lib/base/text/dates.js';
import { counted } from '../../lib/base/text/units.js';
import type { Day } from '../../lib/results/history.js';
import { findOldUsage, measureIfOld } from '../../lib/results/old-usage.js';
import { loadContext } from '../../lib/site/context.js';
import { chooseDevice, devicesWithSnapshots, listSnapshots } from '../../lib/store/snapshot/catalog.js';
import { isPartial } from '../../lib/store/snapshot/caveats.js';
import type { Manifest } from '../../lib/store/snapshot/manifest.js';
import { briefReport } from '../../lib/store/snapshot/scan-report.js';
import { usageInNumbers } from '../../lib/store/usage/usage.js';
import { type MovedSince, movedSince } from '../../lib/tiering/moved-since.js';
import { flagValue } from '../shared/command.js';
import { note } from '../shared/output.js';
import type { ChoiceFlags } from './parts/choose.js';
import { addCsvFlag, countColumn, type Layout, printRows, sizeColumn } from './parts/rows.js';
import { warnAbout } from './parts/source.js';

interface Row extends Omit<Manifest, 'bytes' | 'kballoc' | 'usage'> {
  files: number;
  /** These two sum all rows. */
  bytes: bigint;
  kballoc: bigint;
  usage: ReturnType<typeof usageInNumbers> | null;
  isPartial: boolean;
  /** Only for a device's newest snapshot. */
  movedSince?: MovedSince;
}

type CsvRow = Row & { usageBytes?: bigint; usageKballoc?: bigint };

/** Measuring so many rows takes long enough to be announced. */
const MANY_ROWS = 50_000_000;

const LAYOUT: Omit<Layout<CsvRow>, 'empty'> = {
  fields: [
    ...([
      'device',
      'acq',
      'files',
      'directories',
      'bytes',
      'kballoc',
      'tlds',
      'parquetBytes',
      'badLines',
      'id',
    ] as const),
    ...(['usageBytes', 'usageKballoc', 'isPartial'] as const),
  ],
  table: [
    { title: 'device', cell: (each) => each.device },
    { title: 'acq', cell: (each) => each.acq },
    countColumn('files', (each) => each.files),
    sizeColumn('size', (each) => (each.rows === 0 || each.attributes.includes('size') ? each.usage?.bytes : null)),
    countColumn('tlds', (each) => each.usage?.tlds ?? each.tlds),
    sizeColumn('parquet', (each) => each.parquetBytes),
    { title: 'warnings', cell: (each) => String(each.warnings.length || ''), align: 'right' },
    { title: '', cell: (each) => (each.isPartial ? 'incomplete' : each.shrunk ? 'lost most files' : '') },
  ],
};

export function define(command: Command): void {
  command.option('--device <name>', 'only this device').option('--acq <date>', 'only this day', flagValue(parseDate));
  addCsvFlag(command).action(async (flags: ChoiceFlags) => {
    const context = await loadContext(flags);
    const known = devicesWithSnapshots(context.data);
    const devices = flags.device === undefined || known.length === 0 ? known : [chooseDevice(context, flags.device)];
    const { data } = context;
    const days: Day[] = devices
      .flatMap((device) => listSnapshots(data, device))
      .filter(({ acq }) => acq === (flags.acq ?? acq));
    const unmeasured = days.filter((day) => !(day.usage ?? findOldUsage(data, day)));
    if (unmeasured.reduce((sum, day) => sum + day.rows, 0) > MANY_ROWS)
      note(`Looking for hard links in ${counted(unmeasured.length, 'snapshot')} of an earlier release.`);
    const rows: CsvRow[] = [];
    for (const [at, day] of days.entries()) {
      const isLast = days[at + 1]?.device !== day.device;
      const row = rowOf(await measureIfOld(data, day), isLast ? movedSince(data, day) : undefined);
      rows.push(flags.csv ? { ...row, usageBytes: row.usage?.bytes, usageKballoc: row.usage?.kballoc } : row);
      if (!row.usage)
        note(`warning: The rows of ${day.device} for ${day.acq} could not be read, so its size is not known.`);
      if (isLast) warnAbout(data, [day], {});
    }
    const empty = `There are no snapshots ${flags.acq ? `of ${flags.acq} ` : ''}in ${data} yet.`;
    await printRows(flags, { ...LAYOUT, empty }, [rows]);
  });
}

function rowOf(day: Day, moved?: MovedSince): Row {
  return {
    ...day,
    scan: day.scan && briefReport(day.scan),
    files: day.rows - day.directories,
    bytes: BigInt(day.bytes),
    kballoc: BigInt(day.kballoc),
    usage: day.usage ? usageInNumbers(day.usage) : null,
    isPartial: isPartial(day),
    movedSince: moved,
  };
}
