// Plans policies over rows made in memory, which is much quicker than ingesting a listing for each case.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DuckDBTimestampValue } from '@duckdb/node-api';
import { withDuckDb } from '../../lib/base/duckdb.js';
import { nameToText } from '../../lib/base/text/names.js';
import { makePlan } from '../../lib/policy/plan/plan.js';
import { parsePolicy } from '../../lib/policy/policy.js';
import { ATTRIBUTES, COLUMN_TYPES } from '../../lib/store/snapshot/columns.js';
import { scratch } from './scratch.js';

export const NOW = new Date('2025-07-01T06:00:00Z');

export const micros = (time) => BigInt(new Date(time).getTime()) * 1000n;
export const daysAgo = (days) => micros(NOW) - BigInt(days) * 86_400_000_000n;

let nextInode = 1;

/** A regular, resident file. `path` is text or a Buffer. */
export function file(path, fields = {}) {
  const kballoc = fields.kballoc ?? 8;
  const time = daysAgo(400);
  const labels = { tld: 'lab', pool: 'system', mode: '-rw-r--r--', misc: 'FAu', fileset: 'root' };
  const numbers = { size: kballoc * 1024, kballoc, uid: 3100, gid: 410, heat: 0, generation: 1, nlink: 1 };
  return {
    path,
    ...labels,
    ...numbers,
    inode: nextInode++,
    access: time,
    create: time,
    modify: time,
    change: time,
    ...fields,
  };
}

const APPEND = {
  VARCHAR: (appender, value) => appender.appendVarchar(value),
  BIGINT: (appender, value) => appender.appendBigInt(BigInt(value)),
  UBIGINT: (appender, value) => appender.appendUBigInt(BigInt(value)),
  DOUBLE: (appender, value) => appender.appendDouble(value),
  TIMESTAMP: (appender, value) => appender.appendTimestamp(new DuckDBTimestampValue(value)),
  BLOB: (appender, value) => appender.appendBlob(value),
};

/** Makes the table `files`, with the columns of a snapshot. */
export async function loadFiles(db, files) {
  const columns = Object.entries(COLUMN_TYPES);
  await db.run(`CREATE OR REPLACE TABLE files (${columns.map(([name, type]) => `"${name}" ${type}`)})`);
  const appender = await db.createAppender('files');
  for (const each of files) {
    const bytes = Buffer.from(each.path);
    const path = nameToText(bytes);
    const row = { ...each, path, path_bytes: Buffer.from(path).equals(bytes) ? null : bytes };
    for (const [name, type] of columns) row[name] === null ? appender.appendNull() : APPEND[type](appender, row[name]);
    appender.endRow();
  }
  appender.closeSync();
}

/** `pools` maps a name to its size and used part in KB. Without the latter, the files' allocation is used. */
export async function planLoaded(db, text, { pools = {}, attributes = ATTRIBUTES, macros, now = NOW, explain } = {}) {
  const sizes = Object.entries(pools).map(([name, [size, used]]) => [
    name,
    { size: size * 1024, used: used && used * 1024, source: 'option' },
  ]);
  const policy = parsePolicy(text, 'test.pol', { macros });
  const input = {
    policy,
    files: 'files',
    scope: { now, attributes },
    detail: 'show',
    poolSizes: async () => new Map(sizes),
  };
  const made = await makePlan(db, input);
  const chosen = [];
  for await (const batch of made.files()) chosen.push(...batch);
  const paths = chosen.map(({ path }) => path.toString());
  const deeds = chosen.map(({ action, path }) => `${action} ${path}`);
  return { ...made.summary, chosen, paths, deeds, explanation: explain && (await made.explain(explain)) };
}

export function plan(text, files, options = {}) {
  return withDuckDb(
    async (db) => {
      await loadFiles(db, files);
      return planLoaded(db, text, options);
    },
    { threads: 1 },
  );
}

/** The paths for which a condition holds. */
export async function matching(condition, files, options) {
  return (await plan(`RULE LIST 'l' WHERE ${condition}`, files, options)).paths;
}

export function policyFile(text, folder = scratch(), name = 'test.pol') {
  writeFileSync(join(folder, name), text);
  return join(folder, name);
}

export const ARCHIVE = "RULE EXTERNAL POOL 'tape' EXEC '/opt/hsm/move'\n";

/** These two have the constructs and the marks of the examples in Ngenea's manual. */
export const COLD_POLICY = `
define(
    never_move,
    (
        PATH_NAME LIKE '%/.ctdb/%'
        OR NAME LIKE 'user.quota%'
        OR NAME LIKE 'group.quota%'
        OR NAME LIKE 'fileset.quota%'
    )
)
define(offline, (MISC_ATTRIBUTES LIKE '%V%'))

/* One pool serves the site's files:*/
RULE EXTERNAL POOL 'CLOUD'
    EXEC '/var/mmfs/etc/mmpolicyExec-ngenea-hsm'
    OPTS '--config-file=/etc/hsm/site.conf -v1'

RULE 'to_cloud' MIGRATE TO POOL 'CLOUD'
/* From 85% full
   down to 70% */
THRESHOLD(85,70,70)
WEIGHT(DAYS(CURRENT_TIMESTAMP) - DAYS(ACCESS_TIME))
WHERE KB_ALLOCATED > 1024 /* it isn't worth it for less */
AND (DAYS(CURRENT_TIMESTAMP) - DAYS(ACCESS_TIME) > 180)
AND NOT (offline)
AND NOT (never_move)
`;

export const recallPolicy = (tree) => `
define(landing,'fast')
RULE EXTERNAL POOL 'CLOUD' EXEC '/var/mmfs/etc/mmpolicyExec-ngenea-hsm' OPTS '-v1'
RULE 'from_cloud' MIGRATE FROM POOL 'CLOUD' TO POOL landing
WHERE XATTR('dmapi.APXguuid') IS NOT NULL AND CountSubstr(MISC_ATTRIBUTES,'V')>0
AND PATH_NAME LIKE '${tree}/%'
`;
