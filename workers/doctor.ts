// The checks of `ilm doctor` that ask Temporal.
import { existsSync } from 'node:fs';
import { counted } from '../lib/base/text/units.js';
import {
  type Check,
  type Finding,
  fail,
  failureOf,
  type NamedFinding,
  ok,
  runChecks,
  warn,
} from '../lib/operate/doctor/check.js';
import { checkWorkerJobs } from '../lib/operate/doctor/cluster.js';
import { wantedSchedules } from '../lib/operate/schedule/wanted.js';
import type { Context } from '../lib/site/context.js';
import { type PoolName, QUEUES } from '../workflows/contracts.js';
import { findTemporalBinary, type Log } from './embedded/binary.js';
import { NOT_FOR_PRODUCTION } from './embedded/server.js';
import { setAsideFolders } from './embedded/set-aside.js';
import { serverFiles } from './embedded/state.js';
import { isResident } from './identity.js';
import { workersOf } from './inspect.js';
import { namespaceMismatch } from './namespace.js';
import { listSchedules } from './schedules.js';
import { configuredService, jobTemporal, type Service, withService } from './service.js';

interface Subject {
  context: Context;
  /** Undefined while the embedded server has never run. Doctor creates nothing in the data directory. */
  service?: Service;
}

const SERVICE_CHECKS: Check<Subject>[] = [
  { name: 'namespace', examine: checkNamespace },
  { name: 'temporal', examine: checkSetAside },
  { name: 'pools', examine: checkPools },
  { name: 'worker jobs', examine: checkJobs },
  { name: 'schedules', examine: checkSchedules },
];

export async function checkService(context: Context, log: Log): Promise<NamedFinding[]> {
  const examine = async (finding: Finding, service?: Service): Promise<NamedFinding[]> => [
    { check: 'temporal', ...finding },
    ...(await runChecks(SERVICE_CHECKS, { context, service })),
  ];
  try {
    if (!(await configuredService()) && !existsSync(serverFiles(context.data).database)) {
      const binary = await findTemporalBinary(context.site, log);
      const { stdout } = await (await import('execa')).execa(binary, ['--version']);
      return await examine(
        ok(`Commands start the embedded server when they need it: ${stdout.split('\n')[0]}. ${NOT_FOR_PRODUCTION}`),
      );
    }
    return await withService(context, { log }, async (service) => {
      const { client, namespace, address, embedded } = service;
      const missing = await client.workflowService.describeNamespace({ namespace }).then(
        () => undefined,
        (error: Error) => error.message,
      );
      if (missing === undefined)
        return examine(
          ok(
            embedded
              ? `The embedded server answers. ${NOT_FOR_PRODUCTION}`
              : `${address} answers, with the namespace ${namespace}.`,
          ),
          service,
        );
      const fix = `Check TEMPORAL_NAMESPACE and the credentials, or run \`temporal operator namespace create -n ${namespace}\`.`;
      return [
        { check: 'temporal', ...fail(`The namespace ${namespace} at ${address} cannot be used: ${missing}`, fix) },
      ];
    });
  } catch (error) {
    return [{ check: 'temporal', ...failureOf(error) }];
  }
}

function checkSetAside({ context }: Subject): Finding[] {
  return setAsideFolders(context.data).map((folder) =>
    warn(
      `A database of the embedded server was set aside in ${folder}.`,
      'Do what README.txt there says, then remove that folder.',
    ),
  );
}

async function checkNamespace({ context, service }: Subject): Promise<Finding[]> {
  const mismatch = service && (await namespaceMismatch(context, service));
  return mismatch ? [fail(mismatch.finding, mismatch.remedy)] : [];
}

async function checkPools({ context: { site }, service }: Subject): Promise<Finding[]> {
  const pools = Object.keys(QUEUES) as PoolName[];
  const counts = await Promise.all(
    pools.map(async (pool) =>
      service ? (await workersOf(service.client, QUEUES[pool])).filter(isResident).length : 0,
    ),
  );
  if (counts.every((count) => count === 0)) {
    if (wantedSchedules(site).length === 0) return [ok('No workers are running, so each command brings its own.')];
    return [
      warn(
        'No workers are running, so no scheduled run can start.',
        'Keep `ilm up` or `ilm worker` running, for example with a unit from infra/systemd.',
      ),
    ];
  }
  const isWanted = { main: true, gpfs: true, cpu: true, gpu: site.gpu !== undefined, hsm: site.tiering !== undefined };
  return pools.flatMap((pool, at) => {
    if (counts[at]) return ok(`"${pool}" has ${counted(counts[at], 'worker')}.`);
    if ((pool === 'cpu' || pool === 'gpu') && site.slurm?.workers?.[pool])
      return ok(`Runs start workers of "${pool}" as Slurm jobs.`);
    if (!isWanted[pool]) return [];
    const fix = `Start one with \`ilm worker --pool ${pool}\`.`;
    if (pool === 'gpu') return warn('"gpu" has no worker, so churn runs on the CPU.', fix);
    return (pool === 'hsm' ? warn : fail)(`"${pool}" has no worker, so runs that need it will wait.`, fix);
  });
}

async function checkJobs({ context, service }: Subject): Promise<Finding[]> {
  const isServed = async (pool: PoolName): Promise<boolean> =>
    service !== undefined && (await workersOf(service.client, QUEUES[pool])).some(isResident);
  return checkWorkerJobs(context, await jobTemporal(), isServed);
}

async function checkSchedules({ context: { site, configPath }, service }: Subject): Promise<Finding[]> {
  if (!configPath) return [];
  const wanted = wantedSchedules(site);
  const found = service
    ? await listSchedules(service.client, wanted)
    : wanted.map(({ name }) => ({ name, matchesSiteFile: false, state: 'not applied' }));
  return found.map(({ name, matchesSiteFile, state }) => {
    if (!matchesSiteFile)
      return warn(`Temporal does not have ${name} as the site file does.`, 'Run `ilm schedule apply`.');
    return state === 'paused'
      ? warn(`${name} is paused.`, `Run \`ilm schedule resume ${name}\`.`)
      : ok(`${name} is active.`);
  });
}
