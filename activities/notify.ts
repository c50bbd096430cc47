import { activityInfo } from '@temporalio/activity';
import { printableLines } from '../lib/base/text/names.js';
import { type Channel, sendNotice } from '../lib/operate/schedule/notify.js';
import { DEVICE_NAME } from '../lib/site/device-name.js';
import { judged, type Services } from './supervise.js';

export interface NotifyActivities {
  noticeChannels(): Promise<Channel[]>;
  /** `device` is as the workflow's input gave it, and so may be anything. */
  notifyFailure(channel: Channel, device: unknown, message: string): Promise<void>;
}

const MAX_MESSAGE = 4000;

export function notifyActivities({ context }: Services): NotifyActivities {
  const { site } = context;
  return {
    noticeChannels: async () => (['command', 'webhook'] as const).filter((channel) => site.notify?.[channel]),
    notifyFailure: (channel, given, message) =>
      judged(() => {
        const { workflowExecution, workflowType = '' } = activityInfo();
        const workflowId = printableLines(workflowExecution?.workflowId ?? '');
        const device = typeof given === 'string' && DEVICE_NAME.test(given) ? given : undefined;
        const error = printableLines(String(message).slice(0, MAX_MESSAGE));
        const text = `gpfs-ilm: ${workflowId} failed: ${error}`;
        const at = new Date().toISOString();
        return sendNotice(site.notify ?? {}, channel, {
          version: 1,
          event: 'failed',
          text,
          workflowId,
          workflowType,
          device,
          error,
          at,
        });
      }),
  };
}
