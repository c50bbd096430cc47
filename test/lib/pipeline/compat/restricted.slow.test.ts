// What run-submit-pol-job refuses. A folder that anyone may write stands for one of the caller's.
import { chmodSync, existsSync, readdirSync, readFileSync, readlinkSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { packagePath } from '../../../../lib/base/package.js';
import {
  allowedDevice,
  allowedOutdir,
  linkLog,
  SYSTEM_SITE_FILE,
  trustedSiteFile,
} from '../../../../lib/pipeline/compat/restricted.js';
import { writeProgram, writeSite, writeTree } from '../../../helpers/cluster.js';
import { scratch } from '../../../helpers/scratch.js';
import { scriptedSlurm } from '../../../helpers/slurm.js';

function setUp() {
  const root = writeTree(scratch(), {
    'fs/lab/sub/a': '',
    'private/b': '',
    'out/.keep': '',
    'out/open/.keep': '',
    'caller/.keep': '',
  });
  const at = (path) => join(root, path);
  for (const folder of ['caller', 'fs/lab', 'out/open']) chmodSync(at(folder), 0o777);
  for (const link of ['caller/link', 'fs/lab/link', 'out/link']) symlinkSync(at('private'), at(link));
  const site = {
    outdir: at('out'),
    devices: { fs: { path: at('fs') }, private: { path: at('private') }, swapped: { path: at('caller/link') } },
    sudo: { devices: ['fs', 'swapped'], outdirs: [at('caller/link')] },
  };
  return { at, root, site, context: { data: at('out/data'), site } };
}

test('a device is allowed by name or path, and so is a directory in it that cannot be swapped', () => {
  const { at, context } = setUp();
  expect(['fs', at('fs/'), at('fs/lab')].map((given) => allowedDevice(context, given))).toEqual([
    { name: 'fs', path: at('fs') },
    { name: 'fs', path: at('fs') },
    { name: 'fs-lab', path: at('fs/lab') },
  ]);
});

test.each(['private', 'fs/../private', 'fs/lab/link', 'fs/lab/sub', 'caller/link', 'absent', 'fs/lab/sub/a'])(
  'the device %s is refused',
  (path) => {
    const { at, context } = setUp();
    for (const given of [at(path), 'private', 'swapped'])
      expect(() => allowedDevice(context, given)).toThrow(/is not an allowed device/);
  },
);

test('output goes to the default folder, or to one below it', () => {
  const { at, context } = setUp();
  expect([allowedOutdir(context), allowedOutdir(context, at('out/new/deep'))]).toEqual([at('out'), at('out/new/deep')]);
  expect(existsSync(at('out/new/deep'))).toBe(true);
});

test.each(['caller', 'outer', 'out/../private/new', 'out/link/new', 'out/open/new', 'caller/link', 'out/data/grants'])(
  'the output folder %s is refused',
  (path) => {
    const { at, root, context } = setUp();
    const before = readdirSync(root, { recursive: true });
    expect(() => allowedOutdir(context, `${at('')}/${path}`)).toThrow(
      /is not an allowed output folder|other users can change/,
    );
    expect(readdirSync(root, { recursive: true })).toEqual(before);
  },
);

test("the system's site file is the only one under sudo, and wherever it exists", () => {
  const { at, root } = setUp();
  const [system, other] = [root, at('private')].map((folder) => writeSite(folder, {}).ILM_CONFIG);
  expect(trustedSiteFile({ isSudo: true }, {}, system)).toBe(system);
  expect(trustedSiteFile({ isSudo: false }, { config: other }, at('absent'))).toBe(other);
  expect(() => trustedSiteFile({ isSudo: false }, { config: other }, system)).toThrow(/Leave out --data and --config/);
  expect(() => trustedSiteFile({ isSudo: true }, { config: other }, at('absent'))).toThrow(
    /Leave out --data and --config/,
  );
  chmodSync(system, 0o666);
  expect(() => trustedSiteFile({ isSudo: true }, {}, system)).toThrow(/is not trusted/);
});

test('a symlink planted where the log would be is left alone', () => {
  const { at } = setUp();
  symlinkSync(at('private/b'), at('caller/slurm-5.out'));
  expect(linkLog(at('out/slurm-5.out'), at('caller'), { isSudo: true })).toBe(at('out/slurm-5.out'));
  expect(readlinkSync(at('caller/slurm-5.out'))).toBe(at('private/b'));
});

describe.skipIf(existsSync(SYSTEM_SITE_FILE))('the command', () => {
  function setUpCommand() {
    const { at, root, site } = setUp();
    const slurm = scriptedSlurm({ sbatch: 'env > env; echo 5' });
    const { ILM_CONFIG } = writeSite(root, { ...site, slurm: { ...slurm.settings, enabled: true } });
    const run = (args, env) =>
      execa(packagePath('bin/run-submit-pol-job.js'), args, {
        cwd: at('caller'),
        reject: false,
        extendEnv: false,
        env: { PATH: process.env.PATH, ILM_CONFIG, ...env },
      });
    return { at, slurm, run };
  }

  test('takes no policy, no mode, no other settings, and no text for a job script', async () => {
    const { at, slurm, run } = setUpCommand();
    const callersSite = writeSite(at('caller'), { devices: { fs: { path: at('private') } } });
    const refusals = [
      [['-P', at('caller/.keep')], {}, /unknown option '-P'/],
      [['-I', 'yes'], {}, /unknown option '-I'/],
      [['--data', at('caller')], {}, /Leave out --data/],
      [['-f', '../private/x'], {}, /It must be up to 120 letters/],
      [['-p', 'a\n#SBATCH --output=/x'], {}, /It must be a name/],
      [[], callersSite, /is not trusted/],
      [[], { SUDO_UID: '1000' }, /^error: \/etc\/gpfs-ilm\/site.toml does not exist/],
    ];
    for (const [args, env, message] of refusals) {
      expect(await run([...args, 'fs'], env)).toMatchObject({ exitCode: 1, stderr: expect.stringMatching(message) });
    }
    expect(slurm.callsOf('sbatch')).toEqual([]);
  });

  test("passes none of the caller's environment on, and only links the log into the caller's directory", async () => {
    const { at, slurm, run } = setUpCommand();
    writeProgram(at('caller/preload.cjs'), '#!/usr/bin/env node\nprocess.exit(9)');
    const env = {
      ...{ NODE_OPTIONS: `--require ${at('caller/preload.cjs')}`, PATH: `${process.env.PATH}:${at('caller')}` },
      ...{
        ILM_DATA: at('caller'),
        SLURM_CONF: at('caller/.keep'),
        BASH_ENV: at('caller/.keep'),
        SBATCH_ACCOUNT: 'caller',
      },
    };
    expect(await run(['--with-dirs', 'fs'], env)).toMatchObject({ exitCode: 0, stdout: 'Submitted batch job 5' });
    expect(slurm.callsOf('sbatch')).toEqual([
      expect.stringContaining(`"policy":"${packagePath('policies/list-path-dirplus')}"`),
    ]);
    expect(
      slurm.callsOf('sbatch')[0] + readFileSync(join(slurm.settings.bin, 'env'), 'utf8').replace(/^OLDPWD=.*/m, ''),
    ).not.toContain('caller');
    expect(readlinkSync(at('caller/slurm-5.out'))).toBe(at('out/slurm-5.out'));
  });
});
