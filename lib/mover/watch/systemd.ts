import { sendDatagram } from '../../base/posix/datagram.js';

const NAME = 'fanotify';
const FIRST_PASSED_FD = 3;

/** Does nothing outside a systemd service. */
function notify(message: string, fd?: number): void {
  if (process.env.NOTIFY_SOCKET) sendDatagram(process.env.NOTIFY_SOCKET, message, fd);
}

export const announceReady = (): void => notify('READY=1');

export const dropStoredGroup = (): void => notify(`FDSTOREREMOVE=1\nFDNAME=${NAME}`);

/** With a copy in systemd, the marks outlast every process of the service. */
export function storeGroup(group: number): void {
  dropStoredGroup();
  notify(`FDSTORE=1\nFDNAME=${NAME}`, group);
}

/** The group that systemd kept for the service's last run. */
export function storedGroup(): number | undefined {
  const { LISTEN_PID, LISTEN_FDNAMES = '' } = process.env;
  const at = LISTEN_FDNAMES.split(':').indexOf(NAME);
  return Number(LISTEN_PID) === process.pid && at >= 0 ? FIRST_PASSED_FD + at : undefined;
}
