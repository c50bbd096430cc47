import { printable } from '../../../lib/base/text/names.js';
import { note } from '../../shared/output.js';

export interface Logger {
  error(message: string): void;
  warn(message: string): void;
  info(message: string): void;
  debug?(message: string): void;
}

const PRIORITIES = { error: 3, warning: 4, info: 6, debug: 7 };
const LOG_USER = 8;

type Write = (level: keyof typeof PRIORITIES, line: string) => void;

const toStderr: Write = (level, line) => note(level === 'info' ? line : `${level}: ${line}`);

async function toSyslog(): Promise<Write> {
  const { bind } = await import('../../../lib/base/posix/libc.js');
  const syslog = bind<(priority: number, format: string, type: 'str', text: string) => void>(
    'void syslog(int, const char *, ...)',
  );
  return (level, line) => syslog(LOG_USER | PRIORITIES[level], 'ilm: %s', 'str', line);
}

/** Verbosity 0 shows errors and warnings, 1 each file, 2 each request, and 3 adds the process id and the time. */
export async function createLogger(verbosity: number, target: string | undefined): Promise<Logger> {
  const write = target === 'syslog' ? await toSyslog() : toStderr;
  const at =
    (level: keyof typeof PRIORITIES) =>
    (message: string): void =>
      write(level, (verbosity >= 3 ? `[${process.pid} ${preciseTime()}] ` : '') + printable(message));
  return {
    error: at('error'),
    warn: at('warning'),
    info: verbosity >= 1 ? at('info') : () => {},
    debug: verbosity >= 2 ? at('debug') : undefined,
  };
}

function preciseTime(): string {
  const now = performance.timeOrigin + performance.now();
  return new Date(now).toISOString().replace('Z', `${String(Math.floor((now % 1) * 1000)).padStart(3, '0')}Z`);
}
