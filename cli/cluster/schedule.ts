import type { ScheduleHandle } from '@temporalio/client';
import type { Command } from 'commander';
import { InputError } from '../../lib/base/errors.js';
import { wantedSchedules } from '../../lib/operate/schedule/wanted.js';
import { type Context, loadContext } from '../../lib/site/context.js';
import type { ScheduleStatus } from '../../workers/schedules.js';
import { type Service, withService } from '../../workers/service.js';
import type { CommonFlags } from '../shared/command.js';
import { note, print, printJson, printTable } from '../shared/output.js';
import { writableContext } from '../shared/runs/drive.js';
import { mayHaveRuns } from '../shared/runs/find.js';

type Schedules = typeof import('../../workers/schedules.js');

const NAME = "a device's name, or that of a table under [schedules]";

export function define(command: Command): void {
  command.command('apply').description("make Temporal's schedules equal to the site file's").action(apply);
  command.command('list').description('show the schedules and when they run next').action(list);
  command.command('trigger').description('start a run of a schedule now').argument('<name>', NAME).action(trigger);
  const changes: [verb: string, summary: string, done: string, change: (handle: ScheduleHandle) => Promise<void>][] = [
    ['pause', 'start no runs of a schedule until it is resumed', 'paused', (handle) => handle.pause('Paused with ilm')],
    ['resume', 'undo a pause', 'active', (handle) => handle.unpause('Resumed with ilm')],
    ['delete', 'remove a schedule until the next apply', 'deleted', (handle) => handle.delete()],
  ];
  for (const [verb, summary, state, change] of changes) {
    command
      .command(verb)
      .description(summary)
      .argument('<name>', NAME)
      .action(async (name: string, flags: CommonFlags) => {
        await connected(flags, async (_, { client }, { requireSchedule }) =>
          change(await requireSchedule(client, name)),
        );
        if (flags.json) printJson({ name, state });
        else print(`The schedule ${name} is ${state}.`);
      });
  }
}

async function connected<T>(
  flags: CommonFlags,
  use: (context: Context, service: Service, schedules: Schedules) => Promise<T>,
): Promise<T> {
  const context = await writableContext(flags);
  return withService(context, { log: note }, async (service) =>
    use(context, service, await import('../../workers/schedules.js')),
  );
}

async function warnIfUnserved(service: Service, consequence: string): Promise<void> {
  if (await (await import('../../workers/all-in-one.js')).hasResidentWorkers(service)) return;
  note(`warning: No worker is running. ${consequence} ${service.embedded ? '`ilm up`' : '`ilm worker`'} runs.`);
}

async function apply(flags: CommonFlags): Promise<void> {
  if (!(await loadContext(flags)).configPath)
    throw new InputError('Schedules come from the site file. Name it with --config or ILM_CONFIG.');
  const changes = await connected(flags, async (context, service, { applySchedules }) => {
    const wanted = wantedSchedules(context.site);
    const applied = await applySchedules(service.client, wanted);
    await (await import('../../workers/recall-desk.js')).ensureRecallDesk(context, service.client);
    if (wanted.length > 0) await warnIfUnserved(service, 'Schedules take effect only while');
    return applied;
  });
  if (flags.json) printJson(changes);
  else print(changes.map(({ name, change }) => `${name}: ${change}`).join('\n') || 'The site file has no schedules.');
}

async function list(flags: CommonFlags): Promise<void> {
  const context = await loadContext(flags);
  const wanted = wantedSchedules(context.site);
  const mayHaveAny = wanted.length > 0 || (await mayHaveRuns(context));
  const schedules = mayHaveAny
    ? await connected(flags, (_, { client }, { listSchedules }) => listSchedules(client, wanted))
    : [];
  if (flags.json) return printJson(schedules);
  if (schedules.length === 0)
    return print('There are no schedules. Give a device a schedule in the site file, then run `ilm schedule apply`.');
  await printTable<ScheduleStatus>(
    [
      { title: 'schedule', cell: ({ name }) => name },
      { title: 'cron', cell: ({ cron }) => cron },
      { title: 'time zone', cell: ({ timezone }) => timezone },
      { title: 'state', cell: ({ state }) => state },
      { title: 'next (UTC)', cell: ({ nextRun }) => nextRun?.slice(0, 19).replace('T', ' ') ?? '' },
      { title: 'last run', cell: ({ lastRun }) => lastRun?.id ?? '' },
    ],
    schedules,
  );
  const stale = schedules.filter(({ matchesSiteFile }) => !matchesSiteFile).map(({ name }) => name);
  if (context.configPath && stale.length > 0)
    note(`Not as in the site file: ${stale.join(', ')}. Run \`ilm schedule apply\`.`);
}

async function trigger(name: string, flags: CommonFlags): Promise<void> {
  const id = await connected(flags, async (_, service, { requireSchedule, triggerSchedule }) => {
    const started = await triggerSchedule(await requireSchedule(service.client, name));
    await warnIfUnserved(service, `The run waits until \`ilm status ${started} --wait --workers\` or`);
    return started;
  });
  if (flags.json) printJson({ name, id });
  else print(`Started ${id}. Follow it with \`ilm status ${id} --wait\`.`);
}
