import { activityInfo } from '@temporalio/activity';
import {
  type Channel,
  channelsOf,
  type News,
  noticeOf,
  type Sender,
  sendNotice,
} from '../lib/operate/schedule/notify.js';
import { judged, type Services } from './supervise.js';

export interface NotifyActivities {
  noticeChannels(): Promise<Channel[]>;
  /** `device` is as the workflow's input gave it, and so may be anything. */
  notifyFailure(channel: Channel, device: unknown, message: string): Promise<void>;
  notifyOf(channel: Channel, news: News): Promise<void>;
}

export function notifyActivities({ context }: Services): NotifyActivities {
  const { notify = {} } = context.site;
  const notifyOf = (channel: Channel, news: News): Promise<void> =>
    judged(() => sendNotice(notify, channel, noticeOf(news, senderOfActivity())));
  return {
    noticeChannels: async () => channelsOf(notify),
    notifyFailure: (channel, device, message) => notifyOf(channel, { event: 'failed', device, message }),
    notifyOf,
  };
}

export function senderOfActivity(): Sender {
  const { workflowExecution, workflowType = '' } = activityInfo();
  return { workflowId: workflowExecution?.workflowId ?? '', workflowType };
}
