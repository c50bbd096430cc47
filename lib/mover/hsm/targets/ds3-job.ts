// What a BlackPearl's put jobs and get jobs share.
import { setTimeout as sleep } from 'node:timers/promises';
import { InputError } from '../../../base/errors.js';
import { type ByteString, toByteString } from '../bytes.js';
import type { Ds3Client, Ds3Document } from './ds3-client.js';
import { keyText, statusOf } from './transfer.js';

/** A piece of an object, cut as the appliance chooses. */
export interface Blob {
  key: ByteString;
  start: number;
  end: number;
}

/** One caller's part in a job. */
export interface Member {
  key: ByteString;
  signal?: AbortSignal;
}

const GATHER_MS = 25;
/** Cancellation is looked for this often. A listener for each of thousands of members would cost more. */
const TICK_MS = 50;
const CANCEL_TIMEOUT_MS = 10_000;

const escapeXml = (text: string): string => text.replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);

/** A job that has ended, was cancelled or has lapsed. */
export const isJobGone = (error: unknown): boolean => [404, 410].includes(statusOf(error) ?? 0);

export class JobRequests {
  constructor(private readonly client: Ds3Client) {}

  /** Objects to put have a size. */
  async start(
    objects: { key: ByteString; size?: number }[],
    query: Record<string, string>,
    signal: AbortSignal,
  ): Promise<{ id: string; blobs: Blob[] }> {
    const elements = objects.map(
      ({ key, size }) => `<Object Name="${escapeXml(keyText(key))}"${size === undefined ? '' : ` Size="${size}"`}/>`,
    );
    const body = Buffer.from(`<Objects>${elements.join('')}</Objects>`);
    const reply = await this.client.ask({ method: 'PUT', path: this.client.bucketPath, query, body, signal });
    const id = reply.MasterObjectList?.JobId;
    if (id !== undefined) return { id, blobs: blobsOf(reply) };
    throw new InputError('the reply holds no DS3 job. Check that Endpoint is the data port of a BlackPearl.');
  }

  /** The appliance offers only so many blobs at a time. Asking keeps the job from lapsing. */
  async ready(job: string, signal: AbortSignal): Promise<Blob[]> {
    return blobsOf(await this.client.ask({ method: 'GET', path: '/_rest_/job_chunk', query: { job }, signal }));
  }

  async status(job: string, signal: AbortSignal): Promise<string | undefined> {
    return (await this.client.ask({ method: 'GET', path: `/_rest_/job/${job}`, signal })).MasterObjectList?.Status;
  }

  async cancelUnlessOver(job: string): Promise<void> {
    const signal = AbortSignal.timeout(CANCEL_TIMEOUT_MS);
    const reply = await this.client
      .call({ method: 'GET', path: '/_rest_/job_chunk', query: { job }, signal })
      .catch(() => undefined);
    if (reply) await this.cancel(job);
  }

  /** If this fails, the job lapses after a day. */
  async cancel(job: string): Promise<void> {
    const signal = AbortSignal.timeout(CANCEL_TIMEOUT_MS);
    await this.client
      .call({ method: 'DELETE', path: `/_rest_/job/${job}`, query: { force: '' }, signal })
      .catch(() => {});
  }
}

function blobsOf({ MasterObjectList }: Ds3Document): Blob[] {
  return (MasterObjectList?.Objects ?? [])
    .flatMap((chunk) => chunk.Object ?? [])
    .map(({ Name, Offset, Length }) => ({
      key: toByteString(Name),
      start: Number(Offset),
      end: Number(Offset) + Number(Length),
    }))
    .sort((a, b) => a.start - b.start);
}

/** Collects the members that arrive together, so that the appliance can plan its tapes for all of them. */
export class Gathering<T> {
  private readonly members: T[] = [];
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly launch: (members: T[]) => void) {}

  add(member: T): void {
    this.members.push(member);
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.launch(this.members.splice(0)), GATHER_MS);
  }
}

/** Divides members into groups of at most `size` in which no name comes twice. */
export function inGroups<T extends Member>(members: T[], size: number = Number.POSITIVE_INFINITY): T[][] {
  const groups: Map<ByteString, T>[] = [];
  for (const member of members) {
    const group = groups.find((each) => each.size < size && !each.has(member.key));
    if (group) group.set(member.key, member);
    else groups.push(new Map([[member.key, member]]));
  }
  return groups.map((group) => [...group.values()]);
}

export const isCancelled = ({ signal }: Member): boolean => signal?.aborted ?? false;

/** Makes a request on behalf of several members, and gives it up once all of them are cancelled. */
export async function onBehalfOf<T>(members: Member[], request: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const stop = new AbortController();
  const look = (): unknown => members.every(isCancelled) && stop.abort();
  const timer = setInterval(look, TICK_MS);
  try {
    look();
    return await request(stop.signal);
  } finally {
    clearInterval(timer);
  }
}

export async function pause(ms: number, isOver: () => boolean): Promise<void> {
  const end = performance.now() + ms;
  do await sleep(TICK_MS);
  while (performance.now() < end && !isOver());
}
