// `DATA/plans/<id>/request.json`: what a plan is to be made from.
import { mkdirSync } from 'node:fs';
import { readJsonIfPresent, writeAtomically } from '../../base/files.js';
import type { GcRequest } from '../gc/request.js';
import type { TierRequest } from './request.js';
import { planPath } from './store.js';

export type PlanRequest = TierRequest | GcRequest;

const requestPath = (data: string, id: string): string => planPath(data, id, 'request.json');

export function findRequest(data: string, id: string): PlanRequest | undefined {
  return readJsonIfPresent<PlanRequest>(requestPath(data, id));
}

export function saveRequest(data: string, id: string, request: PlanRequest): void {
  mkdirSync(planPath(data, id), { recursive: true });
  writeAtomically(requestPath(data, id), JSON.stringify(request));
}
