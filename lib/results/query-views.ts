// The views that a user's SQL can name.
import type { DuckDBConnection } from '@duckdb/node-api';
import { InputError } from '../base/errors.js';
import { sqlString } from '../base/sql.js';
import { CHURN_COUNTS } from '../pipeline/churn/counts.js';
import type { Site } from '../site/schema.js';
import { devicesWithSnapshots, findSnapshot, listSnapshots, requireSnapshot } from '../store/snapshot/catalog.js';
import { isPartial } from '../store/snapshot/caveats.js';
import type { Manifest } from '../store/snapshot/manifest.js';
import { snapshotSql } from '../store/snapshot/sql.js';
import { type Day, listDays } from './history.js';
import { measureIfOld } from './old-usage.js';

export interface ViewChoice {
  data: string;
  /** By default all. */
  device?: string;
  /** The day of `files`, and the last day of the views that have many. By default each device's newest. */
  acq?: string;
  /** For its quotas. */
  site?: Site;
}

interface View {
  /** The snapshots that its rows come from, oldest first for each device. */
  sources(choice: ViewChoice): Day[];
  create(db: DuckDBConnection, choice: ViewChoice, sources: Day[]): Promise<unknown>;
}

type Cell = string | number | bigint | boolean | null;

const devicesOf = ({ data, device }: ViewChoice): string[] => (device ? [device] : devicesWithSnapshots(data));

const upTo =
  (list: (data: string, device: string) => Day[]): View['sources'] =>
  (choice) =>
    devicesOf(choice)
      .flatMap((device) => list(choice.data, device))
      .filter(({ acq }) => acq <= (choice.acq ?? acq));

const rowsView =
  (name: string): View['create'] =>
  (db, { data }, sources) =>
    db.run(`CREATE VIEW ${name} AS ${snapshotSql(data, sources)}`);

export const VIEWS: Record<string, View> = {
  files: { sources: chosenSnapshots, create: rowsView('files') },
  history: { sources: upTo(listSnapshots), create: rowsView('history') },
  churn: { sources: upTo(listDays), create: loadChurn },
  snapshots: { sources: upTo(listSnapshots), create: loadSnapshots },
  quotas: { sources: chosenSnapshots, create: quotaView('quotas') },
  quota_history: { sources: upTo(listDays), create: quotaView('quota_history') },
  actions: { sources: () => [], create: createActions },
  objects: {
    sources: () => [],
    create: async (db, { data }) => (await import('../mover/catalogue/view.js')).createObjectsView(db, data),
  },
};

function chosenSnapshots(choice: ViewChoice): Manifest[] {
  const { data, device, acq } = choice;
  if (acq === undefined || device) return devicesOf(choice).map((each) => requireSnapshot(data, each, acq));
  const found = devicesOf(choice).flatMap((each) => findSnapshot(data, each, acq) ?? []);
  if (found.length > 0) return found;
  throw new InputError(`No device has a snapshot of ${acq}. \`ilm snapshots\` lists those that exist.`);
}

/** DuckDB's own SQLite reader is an extension that it would have to download. */
async function loadChurn(db: DuckDBConnection, { data, device, acq }: ViewChoice): Promise<void> {
  const { readChurn } = await import('../pipeline/churn/database.js');
  const counts = CHURN_COUNTS.map((name) => `${name} HUGEINT`).join(', ');
  const rows = readChurn(data, { device, to: acq }).map((row) => [
    row.device,
    row.tld,
    row.log_dt,
    row.prior_log_dt,
    ...CHURN_COUNTS.map((name) => row[name]),
  ]);
  await fillTable(db, 'churn', `device VARCHAR, tld VARCHAR, log_dt DATE, prior_log_dt DATE, ${counts}`, rows);
}

async function loadSnapshots(db: DuckDBConnection, { data }: ViewChoice, sources: Day[]): Promise<void> {
  const rows: Cell[][] = [];
  for (const source of sources) {
    const { device, acq, rows: entries, directories, usage } = await measureIfOld(data, source);
    const sizes = usage ? [BigInt(usage.bytes), 1024n * BigInt(usage.kballoc)] : [null, null];
    rows.push([device, acq, entries - directories, ...sizes, isPartial(source)]);
  }
  const columns = 'device VARCHAR, acq DATE, files HUGEINT, bytes HUGEINT, allocated_bytes HUGEINT, is_partial BOOLEAN';
  await fillTable(db, 'snapshots', columns, rows);
}

function quotaView(name: string): View['create'] {
  return async (db, { data, site }, sources) => {
    const { QUOTA_COLUMNS, quotaRows } = await import('./quotas/view.js');
    const names = Object.keys(QUOTA_COLUMNS) as (keyof typeof QUOTA_COLUMNS)[];
    await fillTable(db, name, names.map((column) => `${column} ${QUOTA_COLUMNS[column]}`).join(', '), []);
    // A year of users' quotas would not fit in memory at once.
    for (const day of sources) {
      const rows = (await quotaRows(data, site, day)).map((row) => names.map((column) => row[column] ?? null));
      await appendRows(db, name, rows);
    }
  };
}

async function createActions(db: DuckDBConnection, { data, device }: ViewChoice): Promise<void> {
  const { auditFiles } = await import('../store/actions/audit-files.js');
  const { actionsSql } = await import('../store/actions/sql.js');
  const where = device ? `WHERE device = ${sqlString(device)}` : '';
  await db.run(`CREATE VIEW actions AS FROM (${actionsSql(auditFiles(data))}) ${where}`);
}

async function fillTable(db: DuckDBConnection, name: string, columns: string, rows: Cell[][]): Promise<void> {
  await db.run(`CREATE TABLE ${name} (${columns})`);
  await appendRows(db, name, rows);
}

async function appendRows(db: DuckDBConnection, name: string, rows: Cell[][]): Promise<void> {
  const appender = await db.createAppender(name);
  for (const row of rows) {
    for (const value of row) {
      if (value === null) appender.appendNull();
      else if (typeof value === 'string') appender.appendVarchar(value);
      else if (typeof value === 'boolean') appender.appendBoolean(value);
      else appender.appendHugeInt(BigInt(value));
    }
    appender.endRow();
  }
  appender.closeSync();
}
