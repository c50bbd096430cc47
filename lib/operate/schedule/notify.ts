import { describeError } from '../../base/errors.js';
import type { NotifySettings } from '../../site/sections/schedule.js';

/** What a command reads on its standard input, and what a webhook is sent. */
export interface Notice {
  version: 1;
  event: 'failed';
  /** The whole notice as a sentence. Chat services show this field. */
  text: string;
  workflowId: string;
  workflowType: string;
  device?: string;
  error: string;
  at: string;
}

export type Channel = keyof NotifySettings;

const TIMEOUT_MS = 20_000;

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
  [url.username, url.password] = ['', ''];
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
