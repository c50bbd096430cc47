// Each `ilm up` keeps a locked record in the data directory, so that the next one can name it.
import { randomUUID } from 'node:crypto';
import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { readJsonIfPresent } from '../../../lib/base/files.js';
import { lock, tryLock, withLock } from '../../../lib/base/posix/lock.js';
import type { Context } from '../../../lib/site/context.js';

export interface UpRecord {
  pid: number;
  host: string;
  startedAt: string;
  /** Its site file, if it has one. */
  config?: string;
}

export interface Registration {
  others: UpRecord[];
  leave(): void;
}

export function registerUp({ data, configPath }: Context): Promise<Registration> {
  const folder = join(data, 'locks', 'up');
  // Under this lock, a record is either whole and held, or left by a process that died.
  return withLock(`${folder}-register`, async () => {
    const own = join(folder, randomUUID());
    const held = await lock(own);
    const record: UpRecord = {
      pid: process.pid,
      host: hostname(),
      startedAt: new Date().toISOString(),
      config: configPath,
    };
    writeFileSync(own, JSON.stringify(record));
    const paths = readdirSync(folder).map((name) => join(folder, name));
    const others = paths.flatMap((path) => (path === own ? [] : (readIfHeld(path) ?? [])));
    return { others, leave: held.release };
  });
}

function readIfHeld(path: string): UpRecord | undefined {
  const probe = tryLock(path);
  if (!probe) return readJsonIfPresent<UpRecord>(path);
  rmSync(path, { force: true });
  probe.release();
  return undefined;
}

export function describeOther({ pid, host, startedAt, config }: UpRecord, { data, configPath }: Context): string {
  const finding = `Another \`ilm up\` (process id ${pid} on ${host}) has served ${data} since ${startedAt}. This one adds workers beside it.`;
  if (config === configPath) return finding;
  const schedules = configPath ? ", and this one's schedules replace the other's" : '';
  return `${finding} That one has ${config ?? 'no site file'} and this one ${configPath ?? 'no site file'}, so a step may run with either's settings${schedules}. Stop one of them.`;
}
