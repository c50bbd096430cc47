// Node has no Unix datagram sockets, and cannot send a plain descriptor.
import { closeSync } from 'node:fs';
import koffi from 'koffi';
import { bind, systemError } from './libc.js';

koffi.struct('ilm_iovec', { base: 'const void *', length: 'size_t' });
koffi.struct('ilm_msghdr', {
  name: 'const void *',
  nameLength: 'uint32_t',
  parts: 'const ilm_iovec *',
  partCount: 'size_t',
  control: 'const void *',
  controlLength: 'size_t',
  flags: 'int',
});

const socket = bind<(domain: number, type: number, protocol: number) => number>('int socket(int, int, int)');
const sendmsg = bind<(fd: number, message: object, flags: number) => number>(
  'long sendmsg(int, const ilm_msghdr *, int)',
);
const [AF_UNIX, SOCK_DGRAM_CLOEXEC, SOL_SOCKET, SCM_RIGHTS] = [1, 0o2000002, 1, 1];

/** Sends `text`, and a copy of `fd` if one is given. An address that starts with @ is an abstract one. */
export function sendDatagram(address: string, text: string, fd?: number): void {
  const name = Buffer.concat([Buffer.from(Uint16Array.of(AF_UNIX).buffer), Buffer.from(address.replace(/^@/, '\0'))]);
  const base = Buffer.from(text);
  const control = fd === undefined ? null : Int32Array.of(20, 0, SOL_SOCKET, SCM_RIGHTS, fd, 0);
  const sender = socket(AF_UNIX, SOCK_DGRAM_CLOEXEC, 0);
  if (sender < 0) throw systemError('socket', address);
  try {
    const body = { parts: { base, length: base.length }, partCount: 1 };
    const message = { name, nameLength: name.length, ...body, control, controlLength: control?.byteLength ?? 0 };
    if (sendmsg(sender, { ...message, flags: 0 }, 0) < 0) throw systemError('sendmsg', address);
  } finally {
    closeSync(sender);
  }
}
