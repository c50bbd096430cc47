import { existsSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '@temporalio/client';
import type { ClientConnectConfig } from '@temporalio/envconfig';
import type { NativeConnection, RuntimeOptions } from '@temporalio/worker';
import { describeError, InputError, unlessMissing } from '../lib/base/errors.js';
import type { JobTemporal } from '../lib/pipeline/slurm/worker-jobs.js';
import type { Context } from '../lib/site/context.js';
import type { Log } from './embedded/binary.js';
import { type EmbeddedOptions, type EmbeddedServer, joinEmbeddedServer } from './embedded/server.js';

/** A connection to the site's Temporal service, or to the embedded one. */
export interface Service {
  client: Client;
  connection: NativeConnection;
  /** What a run's summary calls it. */
  name: string;
  address: string;
  namespace: string;
  embedded?: EmbeddedServer;
  close(): Promise<void>;
}

export interface ServiceOptions extends EmbeddedOptions {
  log?: Log;
  /** Logging and metrics for this process. Only its first connection can set them. */
  runtime?: RuntimeOptions;
  /** Work to do while the embedded server starts. */
  meanwhile?(): Promise<unknown>;
}

const EMBEDDED_TRIES = 1000;
const RETRY_MS = 30;
const RETENTION_SECONDS = 30 * 86_400;

/** The service that `TEMPORAL_ADDRESS` or a Temporal profile names, if any. */
export async function configuredService(): Promise<ClientConnectConfig | undefined> {
  const { env } = process;
  const profiles = join(env.XDG_CONFIG_HOME || join(homedir(), '.config'), 'temporalio', 'temporal.toml');
  if (!(env.TEMPORAL_ADDRESS || env.TEMPORAL_PROFILE || env.TEMPORAL_CONFIG_FILE || existsSync(profiles)))
    return undefined;
  const { loadClientConnectConfig } = await import('@temporalio/envconfig');
  try {
    // The SDK's loader fails on a file that holds no profile.
    const text = unlessMissing(() => readFileSync(env.TEMPORAL_CONFIG_FILE || profiles, 'utf8')) ?? '';
    const config = loadClientConnectConfig({ disableFile: !env.TEMPORAL_PROFILE && !/^[^#\n]*profile/m.test(text) });
    return config.connectionOptions.address ? config : undefined;
  } catch (cause) {
    throw new InputError(
      `The Temporal profile cannot be used: ${describeError(cause)}. Check the TEMPORAL_* variables.`,
      { cause },
    );
  }
}

/** The Temporal that a worker's job would join from here. */
export async function jobTemporal(): Promise<JobTemporal> {
  const configured = await configuredService();
  const address = configured?.connectionOptions.address;
  return address ? { address, namespace: configured.namespace ?? 'default' } : 'embedded';
}

export async function connectService(context: Context, options: ServiceOptions = {}): Promise<Service> {
  const configured = await configuredService();
  const starting = configured ? undefined : joinEmbeddedServer(context, options.log ?? ((): void => {}), options);
  // The SDK takes as long to load as the server takes to start, so the server gets a head start.
  await Promise.race([starting, new Promise((resolve) => setTimeout(resolve, 30))]);
  const [embedded, { connectSdk }] = await Promise.all([starting, import('./sdk.js'), options.meanwhile?.()]);
  const address = configured?.connectionOptions.address ?? `127.0.0.1:${embedded?.port}`;
  const namespace = configured?.namespace ?? 'default';
  try {
    const { client, connection } = await patiently(embedded ? EMBEDDED_TRIES : 1, () =>
      connectSdk({ ...configured?.connectionOptions, address }, namespace, options.runtime),
    );
    if (embedded) await keepRunsLongEnough(client, namespace).catch(() => {});
    const close = async (): Promise<void> => {
      await Promise.all([client.connection.close(), connection.close()]).finally(() => embedded?.release());
    };
    return { client, connection, name: embedded ? 'embedded server' : address, address, namespace, embedded, close };
  } catch (cause) {
    await embedded?.release();
    const reason = /message: "([^"]*)"/.exec(describeError(cause))?.[1] ?? describeError(cause);
    const remedy = embedded ? 'Run the command again.' : 'Check TEMPORAL_ADDRESS, the profile and its TLS settings.';
    throw new InputError(`Cannot reach Temporal at ${address}: ${reason}. ${remedy}`, { cause });
  }
}

/** The dev server forgets a run after a day, and has no flag for that. Each command tries, as a full disk may refuse. */
async function keepRunsLongEnough({ workflowService }: Client, namespace: string): Promise<void> {
  const { config } = await workflowService.describeNamespace({ namespace });
  if (Number(config?.workflowExecutionRetentionTtl?.seconds) >= RETENTION_SECONDS) return;
  const { msToTs } = await import('@temporalio/common');
  const workflowExecutionRetentionTtl = msToTs(RETENTION_SECONDS * 1000);
  await workflowService.updateNamespace({ namespace, config: { workflowExecutionRetentionTtl } });
}

/** The keeper may be restarting the server. */
async function patiently<T>(tries: number, connect: () => Promise<T>): Promise<T> {
  for (let left = tries - 1; left > 0; left--) {
    try {
      return await connect();
    } catch {
      await sleep(RETRY_MS);
    }
  }
  return connect();
}

export async function withService<T>(
  context: Context,
  options: ServiceOptions,
  use: (service: Service) => Promise<T>,
): Promise<T> {
  const service = await connectService(context, options);
  try {
    return await use(service);
  } finally {
    await service.close();
  }
}
