// The built-in counterpart of mmapplypolicy, for any POSIX file system.
import { accessSync, constants, realpathSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import type { DuckDBConnection } from '@duckdb/node-api';
import { queryRows } from '../base/duckdb.js';
import { InputError } from '../base/errors.js';
import { counted } from '../base/text/units.js';
import type { WalkOptions } from '../inventory/scan/walk.js';
import type { Context } from '../site/context.js';
import { gpfsMountOf } from '../site/gpfs/file-system.js';
import { noatimeWarning } from '../store/snapshot/caveats.js';
import { ATTRIBUTES } from '../store/snapshot/columns.js';
import type { ScanReport } from '../store/snapshot/scan-report.js';
import { type Delivery, deliver } from './apply/deliver.js';
import { loadTree, TREE_TABLE } from './apply/load-tree.js';
import { outputPath, outputsOf } from './apply/outputs.js';
import { Probes } from './apply/probes.js';
import { checkBlindSpots } from './plan/blind-spots.js';
import { type DatabaseOptions, withPlanDatabase } from './plan/database.js';
import { makePlan, type PlanInput, prepare } from './plan/plan.js';
import { poolSizer } from './plan/pool-sizes.js';
import type { ChosenFile, PlanSummary } from './plan/types.js';
import { type Policy, readPolicy } from './policy.js';
import { partsOf } from './typing/expr.js';

export const APPLY_MODES = ['test', 'defer', 'yes'] as const;
export type ApplyMode = (typeof APPLY_MODES)[number];

/** The letters are mmapplypolicy's flags. */
export interface ApplyRequest extends DatabaseOptions, Pick<WalkOptions, 'exclude' | 'withSnapshotFolders'> {
  directory: string;
  /** -P */
  policy: string;
  /** -I. `test`, the default, only reports; `defer` writes lists; `yes` calls the scripts too. */
  mode?: ApplyMode;
  /** -f. Without it, lists go to a new folder under the temporary directory. */
  prefix?: string;
  /** -M */
  macros?: Record<string, string>;
  /** -D */
  now?: Date;
  /** -B */
  batchFiles?: number;
  /** -m */
  parallel?: number;
  poolSizes?: Record<string, number>;
  onProgress?(entries: number): void;
  /** Gets the chosen files before any script does. */
  onChosen?(files: ChosenFile[], summary: PlanSummary): void;
  /** Gets each line that a script prints. */
  onOutput?(line: string): void;
}

export interface ApplyResult extends PlanSummary, Delivery {
  directory: string;
  mode: ApplyMode;
  scan: ScanReport;
}

export const DEFAULT_BATCH_FILES = 100;
export const DEFAULT_PARALLEL = 4;

/** Scans a directory and applies a policy to it. It never deletes a file or moves one between disk pools. */
export async function applyPolicy(context: Context, request: ApplyRequest): Promise<ApplyResult> {
  const policy = readPolicy(request.policy, { macros: request.macros, pools: Object.keys(context.site.pools ?? {}) });
  const directory = realpathSync(request.directory);
  if (!statSync(directory).isDirectory())
    throw new InputError(`${directory} is not a directory. Give the tree to scan.`);
  accessSync(directory, constants.R_OK | constants.X_OK);
  return withPlanDatabase(request, (db, folder) => applyIn(db, context, policy, { ...request, directory }, folder));
}

async function applyIn(
  db: DuckDBConnection,
  context: Context,
  policy: Policy,
  request: ApplyRequest,
  folder: string,
): Promise<ApplyResult> {
  const {
    directory,
    mode = 'test',
    now = new Date(),
    batchFiles = DEFAULT_BATCH_FILES,
    parallel = DEFAULT_PARALLEL,
  } = request;
  const probes = new Probes();
  const input: PlanInput = {
    policy,
    files: TREE_TABLE,
    scope: {
      now,
      attributes: ATTRIBUTES.filter((name) => name !== 'generation'),
      probe: (probe) => probes.sqlFor(probe),
    },
    detail: 'show',
    signal: request.signal,
    poolSizes: poolSizer(context.site, { path: directory }, request.poolSizes),
  };
  // Whatever can be found wrong is found before the scan, which may take hours.
  const outputs = outputsOf(prepare(db, input, []).steps, input.scope);
  const blindSpots = gpfsMountOf(directory) ? checkBlindSpots(policy.rules) : [];
  if (mode !== 'test' && request.prefix !== undefined && outputs[0]) {
    accessSync(dirname(outputPath(request.prefix, outputs[0])), constants.W_OK);
  }
  const withDirs = policy.rules.some((rule) => rule.directoriesPlus);
  const scan = await loadTree(db, {
    ...request,
    root: directory,
    withDirs,
    data: context.data,
    probes: probes.columns,
  });
  const plan = await makePlan(db, input);
  const notes = [
    ...blindSpots,
    ...plan.summary.notes,
    ...(await birthTimeNotes(db, policy)),
    ...accessTimeNotes(policy, scan),
    ...notCarriedOut(plan.summary),
  ];
  if (request.onChosen) for await (const files of plan.files()) request.onChosen(files, plan.summary);
  const settings = { ...request, context, folder, batchFiles, parallel, runsScripts: mode === 'yes' };
  const delivery = await deliver(plan, mode === 'test' ? [] : outputs, settings);
  return { ...plan.summary, notes, directory, mode, scan, ...delivery };
}

function choosesBy({ rules }: Policy, attribute: string): boolean {
  const parts = rules.flatMap(({ where, weight }) => partsOf(weight, partsOf(where)));
  return parts.some((part) => part.kind === 'attribute' && part.name === attribute);
}

function accessTimeNotes(policy: Policy, { mount }: ScanReport): string[] {
  return mount?.accessTimes === 'noatime' && choosesBy(policy, 'ACCESS_TIME') ? [noatimeWarning(mount.point)] : [];
}

async function birthTimeNotes(db: DuckDBConnection, policy: Policy): Promise<string[]> {
  if (!choosesBy(policy, 'CREATION_TIME')) return [];
  const [row] = await queryRows<{ count: bigint }>(db, `SELECT count(*) - count("create") AS count FROM ${TREE_TABLE}`);
  return row?.count
    ? [`CREATION_TIME is NULL for ${counted(row.count, 'entry', 'entries')}, as the file system keeps none.`]
    : [];
}

const LEFT_TO_GPFS: Record<string, string> = {
  delete: 'deletes files',
  move: 'moves files between disk pools',
  compress: 'compresses files',
};

function notCarriedOut({ rules }: PlanSummary): string[] {
  return rules.flatMap(({ name, action }) => {
    const deed = LEFT_TO_GPFS[action];
    return deed ? [`The rule ${name} is reported but not carried out: the built-in engine never ${deed}.`] : [];
  });
}
