// What an error from a target means: whether to try again, and whether the target or the object is at fault.
import { errorCode } from '../../../base/errors.js';
import { TargetTrouble, type TroubleKind } from './target.js';

const NETWORK_FAULTS =
  /^(ECONN\w+|EPIPE|ETIMEDOUT|E(HOST|NET)(UNREACH|DOWN)|ENOTFOUND|EAI_AGAIN|ERR_STREAM_PREMATURE_CLOSE|REQUEST_SEND_ERROR)$/;
/** Some services send these with the status 400 or 403. */
const THROTTLING_NAMES = /^(SlowDown|(KMS\.)?Throttling(Exception)?|RequestLimitExceeded)$/;
const FULL_NAMES = /^(QuotaExceeded|XMinioStorageFull|XMinioAdminBucketQuotaExceeded)$/;
/** A wrong clock or a typing error on a server must not put work off for days. */
const MAX_RETRY_AFTER_MS = 3_600_000;

/** A fault that may be gone on the next try. */
export class PassingFault extends Error {}

export function statusOf(error: unknown): number | undefined {
  const found = error as { $metadata?: { httpStatusCode?: number }; statusCode?: number; code?: unknown } | undefined;
  return (
    found?.$metadata?.httpStatusCode ?? found?.statusCode ?? (typeof found?.code === 'number' ? found.code : undefined)
  );
}

/** The bytes were damaged on their way. */
export const isGarbled = (error: unknown): boolean =>
  (error as Error | undefined)?.name === 'BadDigest' || errorCode(error) === 'Md5Mismatch';

/** Undefined if the target works, and has refused this request. */
export function troubleKindOf(error: unknown): TroubleKind | undefined {
  if (error instanceof TargetTrouble) return error.kind;
  const { name = '', type = '' } = (error ?? {}) as { name?: string; type?: string };
  const status = statusOf(error) ?? 0;
  if (status === 507 || FULL_NAMES.test(name)) return 'full';
  if ([307, 429, 503].includes(status) || THROTTLING_NAMES.test(name)) return 'throttling';
  const isSilent = /Timeout/.test(name) || /timeout/.test(type) || status === 408;
  const isBroken = error instanceof PassingFault || NETWORK_FAULTS.test(errorCode(error) ?? '');
  return isSilent || isBroken || (status >= 500 && status !== 501) ? 'away' : undefined;
}

/** It keeps the error's name, code and status, by which callers word it. */
export function asTrouble(kind: TroubleKind, error: unknown): TargetTrouble {
  if (error instanceof TargetTrouble) return error;
  const { name, message } = error as Error;
  const trouble = new TargetTrouble(kind, message, { cause: error, retryAfterMs: retryAfterOf(error) });
  return Object.assign(trouble, { name, code: errorCode(error), statusCode: statusOf(error) });
}

type Headers = Record<string, unknown> | { get(name: string): unknown };

function retryAfterOf(error: unknown): number | undefined {
  const holder = error as { headers?: Headers; response?: { headers?: Headers }; $response?: { headers?: Headers } };
  const headers = holder.$response?.headers ?? holder.response?.headers ?? holder.headers ?? {};
  const header = (name: string): string =>
    String((typeof headers.get === 'function' ? headers.get(name) : (headers as Record<string, unknown>)[name]) ?? '');
  const after = header('retry-after').trim();
  const ms =
    Number(header('x-ms-retry-after-ms')) ||
    (/^[\d.]+$/.test(after) ? 1000 * Number(after) : Date.parse(after) - Date.now());
  return ms > 0 ? Math.min(ms, MAX_RETRY_AFTER_MS) : undefined;
}
