import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { describeError, InputError } from '../../lib/base/errors.js';
import { wantedSchedules } from '../../lib/operate/schedule/wanted.js';
import type { Context } from '../../lib/site/context.js';
import { NOT_FOR_PRODUCTION } from '../../workers/embedded/server.js';
import { configuredService, type Service } from '../../workers/service.js';
import type { PoolName } from '../../workflows/contracts.js';
import { flagValue } from '../shared/command.js';
import { print, printJson } from '../shared/output.js';
import { writableContext } from '../shared/runs/drive.js';
import { describeOther, registerUp, type UpRecord } from './parts/other-ups.js';
import { addResidentFlags, logOf, type ResidentFlags, serve } from './parts/resident.js';

interface Flags extends ResidentFlags {
  port?: number;
}

interface Serving {
  pools: PoolName[];
  monitor?: string;
  others: UpRecord[];
}

/** Where Temporal's own tools look. */
const DEFAULT_PORT = 7233;

export function define(command: Command): void {
  command.option(
    '--port <n>',
    `the server's gRPC port; the web UI takes 1000 more (default: ${DEFAULT_PORT})`,
    flagValue(parsePort),
  );
  addResidentFlags(command).action(async (flags: Flags) => {
    const context = await writableContext(flags);
    const configured = (await configuredService())?.connectionOptions.address;
    if (configured && flags.port !== undefined) {
      throw new InputError(
        `--port is for the embedded server, but the TEMPORAL_* settings name ${configured}. Unset them, or leave --port out.`,
      );
    }
    const pools: PoolName[] = ['main', 'gpfs', 'cpu', 'hsm'];
    if (await hasGpu(context, flags)) pools.push('gpu');
    const { others, leave } = await registerUp(context);
    for (const other of others) logOf(flags)('warn', describeOther(other, context));
    try {
      await serve(context, flags, {
        pools,
        embedded: { port: flags.port ?? DEFAULT_PORT, ui: true },
        onReady: (service, monitor) => announce(context, flags, service, { pools, monitor, others }),
      });
    } finally {
      leave();
    }
  });
}

function parsePort(text: string): number {
  if (/^\d{1,5}$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new InputError('It must be a port up to 65535, or 0 for any free one.');
}

async function hasGpu({ site }: Context, flags: Flags): Promise<boolean> {
  if (!site.gpu && !existsSync('/dev/nvidiactl')) return false;
  try {
    await (await import('../../lib/pipeline/gpu/engine.js')).checkGpu(site);
    return true;
  } catch (error) {
    logOf(flags)('warn', describeError(error));
    return false;
  }
}

async function announce(context: Context, flags: Flags, service: Service, serving: Serving): Promise<void> {
  const { pools, monitor, others } = serving;
  const { address, namespace, embedded } = service;
  if (embedded && flags.port && embedded.port !== flags.port) {
    const [owner, remedy] = others[0]
      ? [`The \`ilm up\` with process id ${others[0].pid}`, 'Stop it first']
      : ['Another ilm command', 'Wait for it to end'];
    throw new InputError(
      `${owner} has the server of ${context.data} running on port ${embedded.port}. ${remedy}, or leave --port out.`,
    );
  }
  if (embedded) logOf(flags)('info', `The embedded Temporal server is in use. ${NOT_FOR_PRODUCTION}`);
  // Without a site file there is nothing to be equal to, and every schedule would be deleted.
  const { applySchedules } = await import('../../workers/schedules.js');
  const schedules = context.configPath ? await applySchedules(service.client, wantedSchedules(context.site)) : [];
  await (await import('../../workers/recall-desk.js')).ensureRecallDesk(context, service.client);
  const ui = embedded?.uiPort ? `http://127.0.0.1:${embedded.uiPort}` : undefined;
  if (flags.json) return printJson({ address, namespace, ui, monitor, pools, data: context.data, schedules, others });
  const lines = [
    `Temporal:  ${address} (namespace ${namespace})`,
    embedded && `Web UI:    ${ui ?? 'off, as another command started the server'}`,
    monitor && `Metrics:   ${monitor}/metrics`,
    `Pools:     ${pools.join(', ')}`,
    `Data:      ${context.data}`,
    schedules.length > 0 && `Schedules: ${schedules.map(({ name, change }) => `${name} (${change})`).join(', ')}`,
    ...others.map(({ pid, host }) => `Beside:    the \`ilm up\` with process id ${pid} on ${host}`),
    others.length > 0 ? 'Ready. Ctrl-C stops only this one.' : 'Ready. Ctrl-C stops it.',
  ];
  print(lines.filter(Boolean).join('\n'));
}
