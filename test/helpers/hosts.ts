// Hosts made of network, UTS, PID and mount namespaces, on a network of their own. They see the machine's files through
// an overlay, so whatever they install is gone with them.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { execa } from 'execa';
import { packagePath } from '../../lib/base/package.js';

const PATH = `${dirname(process.execPath)}:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin`;
const UNSHARE = ['unshare', '--net', '--uts', '--pid', '--mount', '--fork', '--kill-child', '--mount-proc'];

// $1 is the one folder whose changes reach the machine. The other arguments may lie on mounts that the overlay lacks, or
// in a home that other accounts cannot enter.
const OVERLAY_ROOT = `
  mkdir "$1/overlay"; mount -t tmpfs -o mode=755 none "$1/overlay"; cd "$1/overlay"; mkdir upper work root
  mount -t overlay -o lowerdir=/,upperdir=upper,workdir=work none root
  mkdir -p "root$1"; mount --bind "$1" "root$1"; shift
  for path in "$@"; do
    if [ -d "$path" ]; then mkdir -p "root$path"; elif [ ! -e "root$path" ]; then install -D /dev/null "root$path"; fi
    mount --bind -o ro "$path" "root$path"
    above=$path; while above=\${above%/*}; [ -n "$above" ]; do [ ! -w "root$above" ] || chmod o+x "root$above"; done
  done
  for path in /dev /proc /sys; do mount --rbind $path root$path; done
  cd root; mkdir old; pivot_root . old; cd /; umount -l /old`;

/** Process 1 waits on a pipe, so the host also ends if the test's process is killed. */
async function boot(name, launcher, setUp = '', args = []) {
  const script = `set -e\n${setUp}
    mount -t tmpfs -o mode=755 none /run; echo ${name} > /proc/sys/kernel/hostname; ip link set lo up; echo up; read -r`;
  const [program, ...rest] = [...launcher, ...UNSHARE, 'bash', '-c', script, name, ...args];
  const holder = execa(program, rest, { env: { PATH }, reject: false });
  const failure = await Promise.race([once(holder.stdout, 'data').then(() => undefined), holder]);
  if (failure) throw new Error(`The host ${name} did not start: ${failure.stderr}`);
  const pid = Number(readFileSync(`/proc/${holder.pid}/task/${holder.pid}/children`, 'utf8'));

  /** Starts a program on the host. It throws if that fails, unless `reject` is false. */
  const run = (command, { env, cwd = '/', ...options } = {}) =>
    execa('nsenter', [`--target=${pid}`, '--net', '--uts', '--pid', '--mount', 'env', '-C', cwd, ...command], {
      ...options,
      extendEnv: false,
      env: { PATH, HOME: '/root', ...env },
    });
  return {
    name,
    pid,
    run,
    sh: (text, ...words) => run(['sh', '-ec', text, 'sh', ...words]),
    write: (path, input) => run(['sh', '-ec', 'mkdir -p "$(dirname "$1")"; cat > "$1"', 'sh', path], { input }),
    /** The kernel kills every process of a PID namespace with its first. */
    async kill() {
      if (holder.exitCode === null && holder.signalCode === null) process.kill(pid, 'SIGKILL');
      await holder;
    },
  };
}

/**
 * Starts the host `head`, which holds the bridge. `names` are the hosts that `start` can add, and add again after they
 * were killed. Of what they write, only that in `folder` is seen outside.
 */
export async function startNetwork(folder, names, programs = []) {
  const shared = [folder, packagePath('.'), process.execPath, ...programs];
  const head = await boot('head', [], OVERLAY_ROOT, shared);
  const all = ['head', ...names];
  // A block that is reserved for examples.
  const addressOf = (name) => `192.0.2.${all.indexOf(name) + 1}`;
  const hosts = [head];
  let ports = 0;
  await head.sh(`ip link add name lan type bridge; ip address add ${addressOf('head')}/24 dev lan
    ip link set lan address 02:00:00:00:00:01 up; rm -f /etc/hosts /etc/resolv.conf`);
  await head.write('/etc/hosts', `127.0.0.1 localhost\n${all.map((name) => `${addressOf(name)} ${name}\n`).join('')}`);

  async function start(name) {
    const host = await boot(name, ['nsenter', `--target=${head.pid}`, '--mount']);
    hosts.push(host);
    const port = `port${++ports}`;
    const link = ['link', 'add', 'name', port, 'type', 'veth', 'peer', 'name', 'eth0', 'netns', String(host.pid)];
    await execa('nsenter', [`--target=${head.pid}`, '--net', 'ip', ...link], { env: { PATH } });
    await head.sh(`ip link set ${port} master lan up`);
    await host.sh(`ip address add ${addressOf(name)}/24 dev eth0
      ip link set eth0 address 02:00:00:00:00:0${all.indexOf(name) + 1} up`);
    return host;
  }
  return { head, start, stop: () => Promise.all(hosts.map((host) => host.kill())) };
}
