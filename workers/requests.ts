import { createHash } from 'node:crypto';
import { statSync } from 'node:fs';
import { unlessMissing } from '../lib/base/errors.js';
import type { IngestInput, LifecycleInput } from '../lib/pipeline/run/input.js';
import type { GcInput } from '../lib/tiering/gc/request.js';
import type { TierInput } from '../lib/tiering/plan/request.js';
import type { WorkflowRequest } from './client.js';

// The same request gets the same id. That is how a repeated command finds its interrupted run.
function digest(input: object, ...more: unknown[]): string {
  const entries = Object.entries(input)
    .filter(([, value]) => value !== undefined)
    .sort(([a], [b]) => (a < b ? -1 : 1));
  return createHash('sha256')
    .update(JSON.stringify([entries, more]))
    .digest('hex')
    .slice(0, 8);
}

export function lifecycleRequest(input: LifecycleInput): WorkflowRequest {
  return {
    type: 'lifecycle',
    id: `lifecycle-${input.device}-${digest(input)}`,
    input,
    summary: `Scan ${input.device}`,
  };
}

export function tierRequest(input: TierInput, ...sources: string[]): WorkflowRequest {
  return {
    type: 'tier',
    id: `tier-${input.device}-${digest(input, ...sources)}`,
    input,
    summary: `Tier ${input.device}`,
  };
}

export function gcRequest(input: GcInput, snapshot: string): WorkflowRequest {
  const id = `gc-${input.device}-${digest(input, snapshot)}`;
  return { type: 'gc', id, input, summary: `Collect the garbage of ${input.device}` };
}

/** A listing that was written again makes a new run. */
export function ingestRequest(input: IngestInput): WorkflowRequest {
  const stats = unlessMissing(() => statSync(input.listing));
  const id = `ingest-${input.device}-${digest(input, stats?.size, stats?.mtimeMs)}`;
  return { type: 'ingest', id, input, summary: `Ingest a listing of ${input.device}` };
}
