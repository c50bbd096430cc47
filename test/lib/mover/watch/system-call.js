// Usage: system-call.js mmap FILE, or truncate FILE LENGTH. Drops root first.
import { createHash } from 'node:crypto';
import { fstatSync, openSync } from 'node:fs';
import koffi from 'koffi';

const [call, file, length] = process.argv.slice(2);
const libc = koffi.load('libc.so.6');
process.setgid(65534);
process.setuid(65534);

if (call === 'truncate') {
  // Node's own truncate opens the file.
  process.exitCode = libc.func('int truncate(const char *, int64_t)')(file, Number(length)) === 0 ? 0 : 1;
} else {
  const fd = openSync(file, 'r+');
  const { size } = fstatSync(fd);
  const map = libc.func('void *mmap(void *, size_t, int, int, int, int64_t)')(null, size, 3, 1, fd, 0);
  const memcpy = libc.func('void *memcpy(void *, const void *, size_t)');
  const bytes = Buffer.alloc(size);
  memcpy(bytes, map, size);
  memcpy(map, Buffer.from('mapped'), 6);
  console.log(createHash('sha256').update(bytes).digest('hex'));
}
