// infra/site.toml and infra/sudoers, unchanged and in the places that they name, with the real sudo.
import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { packagePath } from '../../lib/base/package.js';
import { until, watched, writeProgram, writeSite, writeTree } from '../helpers/cluster.js';
import { standInSnapshots } from '../helpers/gpfs.js';
import { quotaRow, quotaText, standInCommand } from '../helpers/quotas.js';
import { makeFolder, removeFolder } from '../helpers/scratch.js';
import { canRunCluster, resultOf, startCluster } from '../helpers/slurm-cluster.js';

const env = { ILM_CONFIG: '/etc/gpfs-ilm/site.toml' };
const GPFS_BIN = '/usr/lpp/mmfs/bin';
const PASSWORD = 'only-for-this-test';

// $1 is the test's folder, $2 the package and $3 Node.js.
const INSTALL = `
  mkdir -p /gpfs /data ${GPFS_BIN}; mount --bind "$1/mmfs" ${GPFS_BIN}
  mount --bind "$1/gpfs" /gpfs; mount --bind "$1/data" /data
  install -D -m 644 "$2/infra/site.toml" /etc/gpfs-ilm/site.toml
  install -D -m 644 "$1/purge" /etc/gpfs-ilm/policies/purge
  install -m 755 "$1/mail" /usr/bin/mail
  install -m 440 "$2/infra/sudoers" /etc/sudoers.d/gpfs-ilm; visudo -cf /etc/sudoers.d/gpfs-ilm
  for name in run-submit-pol-job run-submit-pol-job.py; do ln -sf "$2/bin/run-submit-pol-job.js" /usr/local/bin/$name; done
  ln -sf "$2/bin/submit-pol-job.js" /usr/local/bin/submit-pol-job; ln -sf "$2/bin/ilm.js" /usr/local/bin/ilm
  [ "$3" -ef /usr/local/bin/node ] || ln -sf "$3" /usr/local/bin/node
  groupadd gpfs-list; groupadd gpfs-ilm
  useradd -m -G gpfs-list lister; useradd -m -G gpfs-ilm worker; useradd -m outsider
  printf '%s:${PASSWORD}\\n' lister outsider | chpasswd`;

describe.skipIf(!canRunCluster)('the shipped files', () => {
  let [folder, cluster] = [];
  const at = (...parts) => join(folder, ...parts);
  const ilm = (...args) => cluster.ilm(cluster.head, [...args, '--json'], env);
  const as = (user, command, options) =>
    cluster.head.run(['setpriv', `--reuid=${user}`, `--regid=${user}`, '--init-groups', ...command], {
      cwd: `/home/${user}`,
      reject: false,
      ...options,
    });
  const sudo = (user, ...command) => as(user, ['sudo', '-kS', '--prompt=', ...command], { input: `${PASSWORD}\n` });
  const ended = (id) =>
    until(async () => (await cluster.jobs()).find((job) => new RegExp(`^${id} (?:COMPLETED|FAILED)`).test(job)));

  beforeAll(async () => {
    folder = writeTree(makeFolder(), {
      'data/project/lab1/a': 'one',
      'data/project/lab2/b c': 'three',
      'gpfs/scratch/users/ana/old': 'kept',
      purge: "RULE 'purge' DELETE WHERE FILE_SIZE > 0\n",
    });
    chmodSync(folder, 0o755);
    for (const name of ['gpfs/admin/listings', 'mmfs']) mkdirSync(at(name), { recursive: true });
    writeProgram(at('mail'), `{ echo "$*"; cat; } > /gpfs/admin/mail.tmp; mv /gpfs/admin/mail.tmp /gpfs/admin/mail`);
    const install = { script: INSTALL, args: [folder, packagePath('.'), process.execPath] };
    cluster = await startCluster(folder, ['node1', 'node2', 'node3', 'node4'], { install });
  });

  afterAll(async () => {
    await cluster?.stop();
    removeFolder(folder);
  });

  test('the site file passes doctor, scans on four nodes, only tests its purge, and mails a failure', async () => {
    const findings = await resultOf(ilm('doctor'));
    expect(findings.filter(({ check }) => check === 'slurm')).toMatchObject([{ status: 'ok' }, { status: 'ok' }]);

    const up = watched(ilm('up', '--threads=1', '--drain=0'));
    await up.says(/Worker ready/);
    await Promise.all(['projects', 'scratch-purge'].map((name) => resultOf(ilm('schedule', 'trigger', name))));
    await until(() => existsSync(at('gpfs/admin/ilm/reports/projects.html')) || existsSync(at('gpfs/admin/mail')));
    expect(await resultOf(ilm('query', 'SELECT device, count(*)::INT AS n FROM files GROUP BY ALL'))).toEqual([
      { device: 'projects', n: 2 },
    ]);
    const purge = await until(() => readdirSync(at('gpfs/admin/listings')).find((name) => name.includes('_purge_')));
    expect(readFileSync(at('gpfs/admin/listings', purge, 'policy.log'), 'utf8')).toMatch(
      /with -I test\n.*matched 1 file/,
    );
    expect(readFileSync(at('gpfs/scratch/users/ana/old'), 'utf8')).toBe('kept');
    expect(await cluster.jobs()).toContainEqual(expect.stringMatching(/ COMPLETED node\[1-4\] ilm-scan-projects-/));

    expect((await ilm('run', 'projects', '--partition=absent')).exitCode).toBe(1);
    await until(() => existsSync(at('gpfs/admin/mail')));
    expect(readFileSync(at('gpfs/admin/mail'), 'utf8')).toMatch(
      /needs attention root\n.*"failed".*invalid partition/is,
    );
  });

  test.each(['run-submit-pol-job', 'run-submit-pol-job.py'])('a member of gpfs-list scans with %s', async (name) => {
    const { stdout, stderr } = await sudo('lister', name, '-f', 'mine', 'projects');
    const [, id] = /^Submitted batch job (\d+)$/.exec(stdout) ?? expect.fail(stderr);
    expect(await ended(id)).toContain('COMPLETED');
    const read = `stat -c %U slurm-${id}.out; cat slurm-${id}.out; zcat /gpfs/admin/listings/mine_*_slurm-${id}_*/raw/*.gz`;
    expect((await as('lister', ['sh', '-ec', read])).stdout).toMatch(
      /^lister\n.*2 entries listed.*\/data\/project\/lab1\/a/s,
    );
  });

  test('nobody gets more than that', async () => {
    const before = (await cluster.jobs()).length;
    const notAllowed = /is not allowed to execute|is not in the sudoers file/;
    const refusals = [
      ['outsider', ['run-submit-pol-job', 'projects'], notAllowed],
      ['lister', ['submit-pol-job', 'projects'], notAllowed],
      ['lister', ['ilm', 'run', 'projects'], notAllowed],
      ['lister', ['--user=worker', 'run-submit-pol-job', 'projects'], notAllowed],
      ['lister', ['ILM_CONFIG=/home/lister/site.toml', 'run-submit-pol-job', 'projects'], /not allowed to set/],
      ['lister', ['--preserve-env', 'run-submit-pol-job', 'projects'], /not allowed to preserve/],
      ['lister', ['run-submit-pol-job', 'scratch'], /scratch is not an allowed device/],
      ['lister', ['run-submit-pol-job', '-o', '/home/lister', 'projects'], /not an allowed output folder/],
      [
        'lister',
        ['run-submit-pol-job', '--config=/home/lister/site.toml', 'projects'],
        /Leave out --data and --config/,
      ],
      ['lister', ['run-submit-pol-job', '-P', '/etc/gpfs-ilm/policies/purge', 'projects'], /unknown option '-P'/],
    ];
    const answers = await Promise.all(refusals.map(([user, command]) => sudo(user, ...command)));
    expect(answers.map(({ exitCode, stderr }) => [exitCode, stderr])).toEqual(
      refusals.map(([, , message]) => [1, expect.stringMatching(message)]),
    );
    expect(await cluster.jobs()).toHaveLength(before);
  });

  test("a worker's account scans a GPFS snapshot and reads quotas through sudo", async () => {
    const path = '/data/project';
    const gpfs = standInSnapshots(at('mmfs'), '/data', { filesets: [{ name: 'labs', path, isIndependent: true }] });
    standInCommand(at('mmfs'), 'mmrepquota', '-Y fs1', quotaText([quotaRow('FILESET', 1, 'labs', { kib: [1, 8, 9] })]));
    const site = writeSite(at('mmfs'), {
      data: '/home/worker/ilm',
      slurm: { enabled: false },
      gpfs: { sudo: true },
      devices: { projects: { path, gpfs_device: 'fs1', gpfs_snapshot: true, read_quotas: true } },
    });
    const own = { env: { ...site, HOME: '/home/worker', ILM_TEMPORAL_BIN: cluster.temporal } };
    const summary = await resultOf(as('worker', ['ilm', 'run', 'projects', '--no-report', '--json'], own));
    expect(summary).toMatchObject({ files: 2, used: { quotas: 'mmrepquota' } });
    expect([gpfs.commands('mmdelsnapshot'), gpfs.snapshots()]).toEqual([[expect.stringMatching(/ -j labs$/)], []]);
  });

  test("a worker's account gets GPFS's commands only with our arguments", async () => {
    const ours = 'ilm-20250102T030405Z-0123456789abcdef';
    const allowed = ['mmdf fs1 -Y', `mmcrsnapshot fs1 ${ours}`, `mmdelsnapshot fs1 ${ours}`];
    const refused = [
      'mmdelsnapshot fs1 daily',
      `mmdelsnapshot fs1 ${ours},daily`,
      `mmdelsnapshot fs1 daily,${ours}`,
      `mmdelsnapshot fs1 daily -j ${ours}`,
      `mmdelsnapshot fs1 ${ours} -j labs -N all`,
      'mmcrsnapshot fs1 daily',
      'mmsnapdir fs1 -s other',
      'mmsnapdir fs1 -a -q',
      'mmrepquota -Y -a',
      'mmapplypolicy fs1 -P /home/worker/policy',
    ];
    for (const name of new Set([...allowed, ...refused].map((line) => line.split(' ')[0])))
      writeProgram(at('mmfs', name), 'id -un');
    const isRun = async (user, line) =>
      (await as(user, ['sudo', '-n', '--', ...`${GPFS_BIN}/${line}`.split(' ')])).stdout === 'root';
    const passed = [];
    for (const line of [...allowed, ...refused]) if (await isRun('worker', line)) passed.push(line);
    expect(passed).toEqual(allowed);
    expect(await isRun('lister', allowed[0])).toBe(false);
  });
});
