// A real Slurm on several hosts, with its controller on `head`, its files in the usual places, and a munged on each host.
import { realpathSync } from 'node:fs';
import { expect } from 'vitest';
import { findProgram, pathFolders } from '../../lib/base/host/programs.js';
import { findTemporalBinary } from '../../workers/embedded/binary.js';
import { BIN } from './cli.js';
import { until } from './cluster.js';
import { startNetwork } from './hosts.js';
import { canRunSlurm } from './slurm.js';

/** Under CI it has to. */
export const canRunCluster =
  Boolean(process.env.CI) ||
  (canRunSlurm && ['ip', 'sudo'].every((name) => findProgram(name, [...pathFolders(), '/usr/sbin'])));

const configuration = (nodes, settings) => `
ClusterName=test
SlurmctldHost=head
SlurmUser=root
StateSaveLocation=/run/slurm-state
SlurmdSpoolDir=/run/slurm-spool
SlurmctldLogFile=/run/slurmctld.log
SlurmdLogFile=/run/slurmd.log
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=1024
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0,sched_interval=1
ReturnToService=2
SlurmdParameters=config_overrides
NodeName=${nodes.join(',')} CPUs=64 RealMemory=524288
PartitionName=compute Nodes=ALL Default=YES
PartitionName=medium Nodes=ALL
${settings.join('\n')}
`;

/** The JSON of a command that must succeed. */
export async function resultOf(command) {
  const { exitCode, stdout, stderr } = await command;
  expect(exitCode, stderr + stdout).toBe(0);
  return JSON.parse(stdout);
}

const startMunge = (host) => host.sh('mkdir -p /run/munge; munged --force --log-file=/run/munged.log');

/** `settings` are further lines of slurm.conf. `install` runs on `head` first, and the nodes inherit what it mounts. */
export async function startCluster(folder, nodes, { settings = [], install } = {}) {
  const temporal = realpathSync(await findTemporalBinary({}, () => {}));
  const network = await startNetwork(folder, nodes, [temporal]);
  const { head } = network;
  const slurm = async (...command) => (await head.run(command)).stdout;
  async function startNode(name) {
    const host = await network.start(name);
    await startMunge(host);
    await host.run(['slurmd']);
    return host;
  }
  try {
    if (install) await head.sh(install.script, ...install.args);
    await head.write('/etc/slurm/slurm.conf', configuration(nodes, settings));
    await head.sh('umask 077; rm -f /etc/munge/munge.key; head -c 128 /dev/urandom > /etc/munge/munge.key');
    await startMunge(head);
    await head.run(['slurmctld', '-c']);
    const hosts = Object.fromEntries(await Promise.all(nodes.map(async (name) => [name, await startNode(name)])));
    await until(async () => (await slurm('sinfo', '-h', '-p', 'compute', '-o', '%t')) === 'idle');
    return {
      head,
      hosts,
      slurm,
      startNode,
      temporal,
      stop: network.stop,
      /** As `ilm` of cli.ts, on a host. */
      ilm: (host, args, env) =>
        host.run([process.execPath, BIN, ...args], { reject: false, env: { ILM_TEMPORAL_BIN: temporal, ...env } }),
      /** `id state nodes name` of every job, the newest last. */
      jobs: async () =>
        (await slurm('squeue', '-h', '-t', 'all', '-S', 'i', '-o', '%i %T %N %j')).split('\n').filter(Boolean),
      /** A Temporal service on `head`, on the port 7233 of all its addresses. */
      async startTemporal() {
        const env = { TEMPORAL_VERSION_CHECK_DISABLED: '1' };
        head.run([temporal, 'server', 'start-dev', '--headless', '--ip=0.0.0.0', '--log-level=error'], {
          env,
          reject: false,
        });
        const describe = [
          temporal,
          'operator',
          'namespace',
          'describe',
          '--namespace=default',
          '--address=127.0.0.1:7233',
        ];
        await until(async () => !(await head.run(describe, { reject: false })).failed);
      },
    };
  } catch (error) {
    await network.stop();
    throw error;
  }
}
