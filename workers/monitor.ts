// A worker's /metrics and /health.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { describeError, errorCode, InputError } from '../lib/base/errors.js';
import { readScrubStatus } from '../lib/mover/scrub/status.js';
import type { Context } from '../lib/site/context.js';
import type { Site } from '../lib/site/schema.js';
import { devicesWithSnapshots, findSnapshot, snapshotDays } from '../lib/store/snapshot/catalog.js';

export interface ListenAddress {
  host: string;
  port: number;
}

export interface Monitored {
  context: Context;
  pools: string[];
  /** Where the SDK serves its own metrics, which are passed on. */
  sdkAddress: string;
  runningActivities(): number;
  /** What is wrong, if anything. */
  trouble(): Promise<string | undefined>;
}

export interface Monitor {
  url: string;
  close(): void;
}

type Sample = [labels: string, value: number];

/** Reads `9464`, which is on loopback, or `HOST:9464`. */
export function parseListenAddress(text: string): ListenAddress {
  const [, host = '127.0.0.1', port] = /^(?:\[?([\w.:-]+?)\]?:)?(\d{1,5})$/.exec(text) ?? [];
  if (port === undefined || Number(port) > 65_535) throw new InputError('It must be a port, or HOST:PORT.');
  return { host, port: Number(port) };
}

export async function startMonitor(address: ListenAddress, worker: Monitored): Promise<Monitor> {
  const server = createServer(async (request, response) => {
    const [status, body] = await answer(request.url?.split('?')[0], worker).catch(
      (error: unknown) => [500, `${describeError(error)}\n`] as const,
    );
    response.writeHead(status, { 'content-type': 'text/plain; version=0.0.4; charset=utf-8' }).end(body);
  });
  await once(server.listen(address.port, address.host), 'listening').catch((cause: unknown) => {
    throw new InputError(
      `Cannot listen on ${address.host}:${address.port} (${errorCode(cause)}). Give --metrics another address.`,
      { cause },
    );
  });
  const host = address.host.includes(':') ? `[${address.host}]` : address.host;
  return {
    url: `http://${host}:${(server.address() as AddressInfo).port}`,
    close: () => server.close().closeAllConnections(),
  };
}

/** A loopback address that is free now. The SDK does not tell which port it chose for itself. */
export async function spareAddress(): Promise<string> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return `127.0.0.1:${port}`;
}

async function answer(path: string | undefined, worker: Monitored): Promise<[status: number, body: string]> {
  if (path === '/metrics') {
    const sdk = await fetch(`http://${worker.sdkAddress}/metrics`, { signal: AbortSignal.timeout(5000) });
    return [200, ownMetrics(worker) + (await sdk.text())];
  }
  if (path !== '/health' && path !== '/healthz') return [404, 'This worker serves /metrics and /health.\n'];
  const trouble = await worker.trouble();
  return trouble ? [503, `${trouble}\n`] : [200, 'ok\n'];
}

function ownMetrics({ context: { data, site }, pools, runningActivities }: Monitored): string {
  const devices = [...new Set([...Object.keys(site.devices), ...devicesWithSnapshots(data)])];
  const newest = devices.map((device) => ({
    label: `{device="${device}"}`,
    snapshot: findSnapshot(data, device, snapshotDays(data, device).at(-1)),
  }));
  // An alert on the age also fires for a device that never had a snapshot.
  const ages = newest.map(
    ({ label, snapshot }): Sample => [label, snapshot ? snapshotAgeSeconds(snapshot) : Number.POSITIVE_INFINITY],
  );
  return [
    gauge('ilm_snapshot_age_seconds', 'The age of the newest complete snapshot.', ages),
    gauge(
      'ilm_snapshot_rows',
      'The rows of that snapshot.',
      newest.map(({ label, snapshot }) => [label, snapshot?.rows ?? 0]),
    ),
    gauge(
      'ilm_snapshot_bytes',
      'The sum of their sizes.',
      newest.map(({ label, snapshot }) => [label, Number(snapshot?.bytes ?? 0)]),
    ),
    gauge(
      'ilm_worker_pool',
      'The pools that this worker serves.',
      pools.map((pool) => [`{pool="${pool}"}`, 1]),
    ),
    gauge('ilm_worker_activities', 'The activities that it runs now.', [['', runningActivities()]]),
    scrubMetrics(data, site),
  ].join('');
}

function scrubMetrics(data: string, { scrub }: Site): string {
  const status = readScrubStatus(data);
  if (status === undefined && scrub === undefined) return '';
  const age = status ? Math.round((Date.now() - Date.parse(status.last.finishedAt)) / 1000) : Number.POSITIVE_INFINITY;
  return [
    gauge('ilm_scrub_age_seconds', 'The time since a scrub last ended.', [['', age]]),
    gauge('ilm_scrub_checked_files', 'The files that it checked.', [['', status?.last.files ?? 0]]),
    gauge('ilm_scrub_faulty_files', 'The files whose copies have a fault that is open.', [['', status?.faulty ?? 0]]),
    gauge('ilm_scrub_lost_files', 'Those of them with no good copy.', [['', status?.lost ?? 0]]),
  ].join('');
}

/** An old listing that was ingested today is still old: it is counted from the end of its day in the last time zone. */
function snapshotAgeSeconds({ acq, startedAt }: { acq: string; startedAt: string }): number {
  return Math.round((Date.now() - Math.min(Date.parse(startedAt), Date.parse(`${acq}T24:00-12:00`))) / 1000);
}

function gauge(name: string, help: string, samples: Sample[]): string {
  const lines = samples.map(([labels, value]) => `${name}${labels} ${Number.isFinite(value) ? value : '+Inf'}\n`);
  return `# HELP ${name} ${help}\n# TYPE ${name} gauge\n${lines.join('')}`;
}
