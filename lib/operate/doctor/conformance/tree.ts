// The small tree that both engines are asked about.
import { execFileSync } from 'node:child_process';
import { chmodSync, linkSync, mkdirSync, symlinkSync, truncateSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describeError } from '../../../base/errors.js';
import { setXattr } from '../../../base/posix/xattr.js';
import { type ByteString, toBuffer } from '../../../mover/hsm/bytes.js';

/** Each is hard for a list's format, for a pattern or for a shell. */
const NAMES: ByteString[] = [
  'a b',
  'ends in a space ',
  'line\nbreak',
  'back\\slash',
  'both\\and\nbreak',
  'dashes -- inside',
  '100%25|=',
  `quotes'"$(x)`,
  '-n',
  'UPPER.TXT',
  'upper.txt',
  'x_y',
  'xay',
  'x\xc3\xa9y',
  'x\xe9y',
  '\xc3\x89T\xc3\x89',
  '\xe6\x97\xa5\xe6\x9c\xac',
  'n'.repeat(255),
];

/** Around a year's end and a leap day, where calendars differ. */
const DAYS = ['2020-02-29T23:59:59.5Z', '2021-01-01T00:00:00Z', '2021-01-03T12:00:00Z', '2000-12-31T06:30:00.25Z'];

/** Gives a sentence for each thing that the file system refused to make. */
export function makeTree(tree: string): string[] {
  const at = (name: ByteString): Buffer => Buffer.concat([Buffer.from(`${tree}/`), toBuffer(name)]);
  const write = (name: ByteString, size: number): void =>
    writeFileSync(at(name), Buffer.alloc(size, 'x'), { flag: 'wx' });
  const notes: string[] = [];
  const attempt = (what: string, make: () => void): void => {
    try {
      make();
    } catch (error) {
      notes.push(`The tree lacks ${what}: ${describeError(error)}`);
    }
  };
  mkdirSync(join(tree, 'folder', 'empty'), { recursive: true });
  write('plain', 7);
  write('folder/empty file', 0);
  write('folder/large', 300_000);
  chmodSync(at('folder/large'), 0o2750);
  for (const [index, day] of DAYS.entries()) {
    const seconds = Date.parse(day) / 1000;
    write(`day${index}`, index + 1);
    utimesSync(at(`day${index}`), seconds + 86_400, seconds);
  }
  for (const name of NAMES) attempt('an awkward name', () => write(name, name.length));
  write('sparse', 0);
  truncateSync(at('sparse'), 50_000_000);
  attempt('a hard link', () => linkSync(at('folder/large'), at('second name')));
  attempt('a symlink', () => symlinkSync('nowhere', at('symlink')));
  attempt('a named pipe', () => execFileSync('mkfifo', [join(tree, 'pipe')], { stdio: 'pipe' }));
  attempt('extended attributes', () => {
    setXattr(at('plain'), 'user.decimal', Buffer.from('1234'));
    setXattr(at('plain'), 'user.binary', Buffer.from([0, 0, 1, 2]));
    setXattr(at('plain'), 'user.double', Buffer.from('4070200000000000', 'hex'));
  });
  return notes;
}
