// The audit log: one line of JSON for each attempt on a file, in DATA/actions/<folder>/<name>.jsonl.
import { isUtf8 } from 'node:buffer';
import { closeSync, fstatSync, fsyncSync, mkdirSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { naming, unlessMissing } from '../base/errors.js';
import { readAt } from '../base/files.js';
import { nameToText } from '../base/text/names.js';
import type { Outcome, SkipCause } from '../mover/hsm/outcome.js';
import type { FileState } from '../mover/hsm/stub/record.js';
import type { TroubleKind } from '../mover/hsm/targets/target.js';
import type { Move } from './movers/file-mover.js';

/** Why a file was moved. */
export interface Occasion {
  action: Move | 'collect';
  device?: string;
  mover: string;
  plan?: string;
  rule?: string;
  /** The file's place in its batch. */
  item?: number;
  /** Of a skip: the id of the snapshot that the file was compared with. */
  snapshot?: string;
  request?: string;
  requester?: string;
}

export interface AuditEntry extends Occasion {
  version: 1;
  time: string;
  /** An object's file may not be known. */
  path?: string;
  target?: string;
  object?: string;
  /** Only for a name that is not UTF-8. */
  path_hex?: string;
  status: 'done' | 'skipped' | 'waiting' | 'failed';
  cause?: SkipCause | 'already';
  reason?: string;
  state?: FileState;
  /** What `target` was, if that is why the file waits or has failed. */
  trouble?: TroubleKind;
  /** The target served a test object meanwhile. */
  alone?: boolean;
  /** How often the plan had been stopped and resumed. */
  revival?: number;
  bytes: number;
}

export function auditEntry(occasion: Occasion, outcome: Outcome): AuditEntry {
  const { path, status, cause, reason, state, bytes, trouble } = outcome;
  return {
    version: 1,
    time: new Date().toISOString(),
    ...occasion,
    path: nameToText(path),
    path_hex: isUtf8(path) ? undefined : path.toString('hex'),
    ...(status === 'unchanged'
      ? { status: 'skipped', cause: 'already', reason: 'it was already as asked.' }
      : { status, cause, reason }),
    target: trouble?.target,
    state,
    bytes,
  };
}

export function auditPath(data: string, folder: string, name: string): string {
  return join(data, 'actions', folder, `${name}.jsonl`);
}

export function readAudit(path: string): AuditEntry[] {
  return (unlessMissing(() => readFileSync(path, 'utf8')) ?? '').split('\n').flatMap((line) => {
    try {
      return JSON.parse(line) as AuditEntry;
    } catch {
      // The end of the file, or a line that a crash cut short.
      return [];
    }
  });
}

/** Appends to one file, which no other process writes meanwhile. */
export class AuditLog {
  private readonly fd: number;

  constructor(private readonly path: string) {
    mkdirSync(dirname(path), { recursive: true });
    this.fd = openSync(path, 'a+', 0o640);
    const { size } = fstatSync(this.fd);
    const last = Buffer.alloc(1);
    if (size > 0 && readAt(this.fd, last, size - 1) === 1 && last.toString() !== '\n') this.write('\n');
  }

  add(entry: AuditEntry): void {
    this.write(`${JSON.stringify(entry)}\n`);
  }

  close(): void {
    try {
      naming(this.path, () => fsyncSync(this.fd));
    } finally {
      closeSync(this.fd);
    }
  }

  private write(text: string): void {
    naming(this.path, () => writeFileSync(this.fd, text));
  }
}
