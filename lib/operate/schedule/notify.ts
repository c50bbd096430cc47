import { describeError, InputError } from '../../base/errors.js';
import { printableLines } from '../../base/text/names.js';
import { DEVICE_NAME } from '../../site/device-name.js';
import type { Site } from '../../site/schema.js';
import type { NotifySettings } from '../../site/sections/schedule.js';

/**
 * - failed: a workflow failed.
 * - warning: it succeeded, with a result that someone should look at.
 * - faults: stored copies are missing or damaged.
 * - approval, expiring: a plan waits for approval, and its time is nearly up.
 * - quota: quotas have crossed the site's share, or are forecast to.
 */
export const NOTICE_EVENTS = ['failed', 'warning', 'faults', 'approval', 'expiring', 'quota'] as const;

/** What a workflow or a command has to say. */
export interface News {
  event: (typeof NOTICE_EVENTS)[number];
  /** It may come straight from a workflow's input, and is left out unless it is a device's name. */
  device?: unknown;
  /** Whole sentences. */
  message: string;
  plan?: string;
}

export interface Sender {
  workflowId: string;
  workflowType: string;
}

/** What a command reads on its standard input, and what a webhook is sent. */
export interface Notice extends Sender {
  version: 1;
  event: News['event'];
  /** The whole notice as a sentence. Chat services show this field. */
  text: string;
  device?: string;
  /** Of the event `failed`. Every other has `message`. */
  error?: string;
  message?: string;
  plan?: string;
  at: string;
}

export type Channel = 'command' | 'webhook';

const TIMEOUT_MS = 20_000;
const MAX_MESSAGE = 4000;

export function channelsOf(settings: NotifySettings = {}): Channel[] {
  return (['command', 'webhook'] as const).filter((channel) => settings[channel]);
}

export function noticeOf({ event, device, message: given, plan }: News, sender: Sender): Notice {
  if (!NOTICE_EVENTS.includes(event)) throw new InputError(`A notice's event is one of ${NOTICE_EVENTS.join(', ')}.`);
  const workflowId = printableLines(sender.workflowId);
  const message = printableLines(String(given).slice(0, MAX_MESSAGE));
  const isFailure = event === 'failed';
  return {
    version: 1,
    event,
    text: `gpfs-ilm: ${workflowId}${isFailure ? ' failed' : ''}: ${message}`,
    workflowId,
    workflowType: sender.workflowType,
    device: typeof device === 'string' && DEVICE_NAME.test(device) ? device : undefined,
    ...(isFailure ? { error: message } : { message }),
    plan: typeof plan === 'string' && /^[0-9a-f]{12}$/.test(plan) ? plan : undefined,
    at: new Date().toISOString(),
  };
}

/** For a command that runs no workflow, and gives its own name instead. Tries each channel once, and gives the errors. */
export async function notifySite({ notify = {} }: Site, command: string, news: News): Promise<string[]> {
  const notice = noticeOf(news, { workflowId: command, workflowType: command });
  const sent = await Promise.allSettled(channelsOf(notify).map((channel) => sendNotice(notify, channel, notice)));
  return sent.flatMap((result) => (result.status === 'rejected' ? describeError(result.reason) : []));
}

export async function sendNotice(
  { command, webhook }: NotifySettings,
  channel: Channel,
  notice: Notice,
): Promise<void> {
  const body = `${JSON.stringify(notice)}\n`;
  if (channel === 'command' && command) {
    const [program, ...args] = command;
    const env = {
      ILM_EVENT: notice.event,
      ILM_WORKFLOW_ID: notice.workflowId,
      ILM_DEVICE: notice.device ?? '',
      ILM_PLAN: notice.plan ?? '',
      ILM_TEXT: notice.text,
    };
    const { execa } = await import('execa');
    const { failed, shortMessage } = await execa(program, args, {
      input: body,
      env,
      timeout: TIMEOUT_MS,
      reject: false,
    });
    if (failed) throw new Error(`notify.command failed: ${shortMessage}`);
  }
  if (channel === 'webhook' && webhook) await post(webhook, body);
}

/** Errors leave the address out, since it is often the secret. */
async function post(address: string, body: string): Promise<void> {
  const url = new URL(address);
  const login = url.username && Buffer.from(decodeURIComponent(`${url.username}:${url.password}`)).toString('base64');
  url.username = '';
  url.password = '';
  const headers = { 'content-type': 'application/json', ...(login && { authorization: `Basic ${login}` }) };
  const request = {
    method: 'POST',
    headers,
    body,
    redirect: 'error',
    signal: AbortSignal.timeout(TIMEOUT_MS),
  } as const;
  const response = await fetch(url, request).catch((error: Error) => {
    throw new Error(`notify.webhook cannot be reached: ${describeError(error.cause ?? error)}`);
  });
  await response.body?.cancel();
  if (!response.ok) throw new Error(`notify.webhook answered with status ${response.status}.`);
}
