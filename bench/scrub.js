// Scrubs, repairs and restores small files on two FS targets, each beside the migration of the same files.
// Usage: node bench/scrub.js [--files 20000]
import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { parseArgs } from 'node:util';
import { packagePath } from '../dist/lib/base/package.js';

const files = Number(parseArgs({ options: { files: { type: 'string', default: '20000' } } }).values.files);
const root = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'ilm-bench-')));
process.once('exit', () => fs.rmSync(root, { recursive: true, force: true }));
const tree = join(root, 'tree');
const env = { ...process.env, ILM_CONFIG: join(root, 'site.toml'), ILM_DATA: join(root, 'data') };
const PEAK = 'data:text/javascript,process.on("exit",()=>console.error("peak",process.resourceUsage().maxRSS))';

function configure() {
  const sections = ['one', 'two'].map((name, at) => {
    const places = ['Store', 'Retrieve'].map((side) => `${side}ObjectBasePath=${root}/${name}\n${side}ObjectName=$1`);
    const target = ['[General]', ...places, `RemoteLocationXAttr=${name}:$1`, 'EnsureMountPoint=/'];
    fs.writeFileSync(join(root, `${name}.conf`), target.join('\n'));
    const regexes = `LocalFileRegex=${tree}/(.+)\nRemoteLocationXAttrRegex=${name}:(.+)`;
    return `[Storage ${name}]\nStorageType=FS\nStorageKey=0${at + 1}\nConfigFile=${name}.conf\n${regexes}\n`;
  });
  fs.writeFileSync(join(root, 'ngenea.conf'), sections.join(''));
  fs.writeFileSync(env.ILM_CONFIG, `[tiering]\nngenea_conf = "${root}/ngenea.conf"\nunwatched_stubs = true\n`);
}

function ilm(...args) {
  const started = performance.now();
  const command = ['--import', PEAK, packagePath('bin/ilm.js'), ...args];
  const { status, stdout, stderr } = spawnSync(process.execPath, command, {
    env,
    encoding: 'utf8',
    maxBuffer: 2 ** 30,
  });
  if (status !== 0) throw new Error(`ilm ${args.join(' ')} ended with ${status}: ${stderr}`);
  const seconds = (performance.now() - started) / 1000;
  return { seconds, peak: Number(/peak (\d+)\s*$/.exec(stderr)[1]) / 1024, said: stdout.trim().split('\n').at(-1) };
}

configure();
for (let at = 0; at < files; at++) {
  const path = join(tree, `d${Math.floor(at / 200)}`, `f${at}`);
  fs.mkdirSync(dirname(path), { recursive: true });
  fs.writeFileSync(path, randomBytes(1024 + ((at * 7919) % 31_744)));
}
const migration = ilm('ngmigrate', '-r', tree);
const show = (job, { seconds, peak, said }) => {
  const figures = `${seconds.toFixed(1)} s, ${(migration.seconds / seconds).toFixed(1)} times its speed, ${peak.toFixed(0)} MiB`;
  console.log(`${job.padEnd(20)} ${figures}. ${said}`);
};
show('migration', migration);
ilm('run', tree, '--no-report', '--no-slurm');
show('scrub', ilm('scrub'));
show('scrub --content', ilm('scrub', '--content'));
fs.rmSync(join(root, 'two'), { recursive: true });
show('scrub --repair', ilm('scrub', '--repair'));
fs.rmSync(tree, { recursive: true });
show('restore', ilm('restore', tree));
