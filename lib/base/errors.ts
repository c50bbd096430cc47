/** A failure that trying again cannot cure. The message names the subject, the cause and the remedy. */
export class InputError extends Error {
  override name = 'InputError';
}

export function errorCode(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

export function isDiskFull(error: unknown): boolean {
  return ['ENOSPC', 'EDQUOT', 'SQLITE_FULL'].includes(errorCode(error) ?? '');
}

const SYSTEM_CAUSES: Record<string, string> = {
  ENOENT: 'no such file or directory. Check the path',
  ENOTDIR: 'a part of the path is not a directory. Check the path',
  EISDIR: 'it is a directory, and a file is needed',
  EACCES: 'permission denied. Run as a user who has access',
  EROFS: 'the file system is read-only. Choose another location',
  ENOSPC: 'the disk is full (no space left on device). Free some space and run the command again',
  SQLITE_NOTADB: 'it is not a database. Restore it from a backup',
  SQLITE_CORRUPT: 'the database is damaged. Restore it from a backup',
  SQLITE_FULL: 'the disk is full (no space left on device). Free some space and run the command again',
  EDQUOT: 'the disk quota is used up. Free some space and run the command again',
  EFBIG: 'the file is too large for the file size limit. Raise `ulimit -f`',
  EMFILE: 'too many open files. Raise `ulimit -n`',
};

/** Words any error for a person: no stack trace, and system errors in plain language. */
export function describeError(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  const cause = SYSTEM_CAUSES[errorCode(error) ?? ''];
  if (cause === undefined) return error.message;
  const { path } = error as NodeJS.ErrnoException;
  return `${path ?? 'Cannot go on'}: ${cause}.`;
}

/** Runs `action`, giving undefined if its file does not exist. */
export function unlessMissing<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (errorCode(error) === 'ENOENT') return undefined;
    throw error;
  }
}

/** Node leaves the path out of errors on open descriptors; this puts it in. */
export function naming<T>(path: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (error instanceof Error) (error as NodeJS.ErrnoException).path ??= path;
    throw error;
  }
}
