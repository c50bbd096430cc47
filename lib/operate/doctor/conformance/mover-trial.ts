// Takes one file out through the configured mover and back.
import { randomBytes } from 'node:crypto';
import { type BigIntStats, lstatSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { describeError } from '../../../base/errors.js';
import { serves } from '../../../mover/hsm/config/naming.js';
import { sharingRisk } from '../../../mover/hsm/consent.js';
import type { Outcome } from '../../../mover/hsm/outcome.js';
import { openMover } from '../../../tiering/movers/choose.js';
import type { FileMover } from '../../../tiering/movers/file-mover.js';
import { policyOf } from './assumptions.js';
import type { Engine, Workplace } from './engines.js';
import { prepareRemoval } from './remove-copies.js';
import { type Claim, judge, untried, type Verdict } from './verdict.js';

const MIGRATE: Claim = {
  id: 'migrate',
  text: 'A migration frees the blocks, and keeps the inode, size and modification time.',
};
const RECALL: Claim = { id: 'recall', text: 'A recall brings back the content, mode and modification time.' };
const FLAGS: Claim = {
  id: 'hsm-flags',
  text: 'GPFS gives a stub M, V and dmapi.APXguuid, and a premigrated file M without V.',
};

/** Larger than what a stub is likely to keep, and than a small file that GPFS holds in its inode. */
const FILE_BYTES = 8 * 2 ** 20;

export interface MoverTrial {
  verdicts: Verdict[];
  mover?: FileMover['name'];
}

interface Setting extends Workplace {
  /** An empty folder of the trial's own. */
  folder: string;
  gpfs?: Engine;
  /** Hears of each thing that could not be removed. */
  onLeftover(text: string): void;
}

export async function tryMover(setting: Setting): Promise<MoverTrial> {
  const { context } = setting;
  const path = Buffer.from(join(setting.folder, `${basename(setting.folder)} é.bin`));
  const none = (reason: string): Verdict[] => [untried(MIGRATE, reason), untried(RECALL, reason)];
  let mover: FileMover;
  try {
    mover = await openMover(context, { unwatchedStubs: true, forceStubSize: 0, keepRemote: true });
  } catch (error) {
    return { verdicts: none(describeError(error)) };
  }
  try {
    if (mover.session && !mover.session.endpoints.some(({ config }) => serves(config, path)))
      return { mover: mover.name, verdicts: none("No target's LocalFileRegex takes files in this folder.") };
    const removeCopies = prepareRemoval(context, mover, path);
    try {
      return { mover: mover.name, verdicts: await roundTrip(mover, path, setting) };
    } finally {
      for (const text of await removeCopies()) setting.onLeftover(text);
    }
  } finally {
    await mover.close();
  }
}

async function roundTrip(mover: FileMover, path: Buffer, setting: Setting): Promise<Verdict[]> {
  const content = randomBytes(FILE_BYTES);
  writeFileSync(path, content, { flag: 'wx', mode: 0o640, flush: true });
  const before = lstatSync(path, { bigint: true });
  const move = async (action: 'migrate' | 'premigrate' | 'recall'): Promise<Outcome | undefined> => {
    const [outcome] = await mover.move(action, [path], { signal: setting.signal });
    setting.signal.throwIfAborted();
    return outcome;
  };
  const risk = mover.session && sharingRisk(path, mover.session.singleMachineTrees);
  if (risk) {
    const copy: Claim = { id: 'premigrate', text: 'A premigration stores a verified copy.' };
    const reason = `The built-in mover frees nothing here, because ${risk}`;
    return [
      judge(copy, fault(await move('premigrate'), 'premigrated')),
      untried(MIGRATE, reason),
      untried(RECALL, reason),
    ];
  }

  const migrationFault = fault(await move('migrate'), 'migrated');
  if (migrationFault) return [judge(MIGRATE, migrationFault), untried(RECALL, 'The file was not migrated.')];
  const stub = lstatSync(path, { bigint: true });
  const isFreed = stub.blocks * 512n < stub.size / 2n;
  const migration = judge(
    MIGRATE,
    isFreed ? changed(before, stub, ['ino', 'size', 'mtimeNs']) : 'The stub kept its blocks.',
  );
  const flagsOfStub = await flagsOf(mover, setting);

  const outcome = await move('recall');
  if (outcome?.status === 'waiting') return [migration, untried(RECALL, `The file has to wait: ${outcome.reason}`)];
  const recallFault = fault(outcome, 'premigrated');
  if (recallFault) return [migration, judge(RECALL, recallFault)];
  const after = lstatSync(path, { bigint: true });
  const isWhole = readFileSync(path).equals(content);
  const recall = judge(
    RECALL,
    isWhole ? changed(before, after, ['mode', 'mtimeNs']) : 'The content came back changed.',
  );
  if (mover.session) return [migration, recall];
  if (flagsOfStub === undefined) return [migration, recall, untried(FLAGS, 'It needs mmapplypolicy.')];
  const flagsOfCopy = await flagsOf(mover, setting);
  const isAsAssumed = flagsOfStub === 'M,V,uuid' && flagsOfCopy === 'M,-,uuid';
  const seen = `The stub showed ${flagsOfStub}, and the premigrated file ${flagsOfCopy}.`;
  return [migration, recall, judge(FLAGS, isAsAssumed ? undefined : seen)];
}

function fault(outcome: Outcome | undefined, goal: Outcome['state']): string | undefined {
  if (outcome?.status === 'done' && outcome.state === goal) return undefined;
  return `The file was not ${goal}: ${outcome?.reason ?? `it is ${outcome?.state}.`}`;
}

function changed(
  before: BigIntStats,
  after: BigIntStats,
  fields: ('ino' | 'size' | 'mode' | 'mtimeNs')[],
): string | undefined {
  const field = fields.find((name) => before[name] !== after[name]);
  return field && `Its ${field} went from ${before[field]} to ${after[field]}.`;
}

/** Only Ngenea's states are known to GPFS. */
async function flagsOf({ session }: FileMover, { gpfs, folder }: Setting): Promise<string | undefined> {
  if (session || !gpfs) return undefined;
  const tests = [
    ["MISC_ATTRIBUTES LIKE '%M%'", 'M'],
    ["MISC_ATTRIBUTES LIKE '%V%'", 'V'],
    ["XATTR('dmapi.APXguuid') IS NOT NULL", 'uuid'],
  ];
  const values = tests.map(([test, mark]) => `CASE WHEN ${test} THEN '${mark}' ELSE '-' END`);
  const policy = policyOf([{ ...FLAGS, rules: [`SHOW(${values.join(" || ',' || ")})`], escape: '%/,' }]);
  try {
    const { lines } = await gpfs(policy, folder);
    return / {2}(\S+) -- /.exec(lines.get(FLAGS.id)?.[0] ?? '')?.[1] ?? 'nothing';
  } catch (error) {
    return `an error (${describeError(error)})`;
  }
}
