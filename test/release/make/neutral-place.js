// Paths and host names end up inside Parquet, SQLite and payloads, so a recording runs where both are neutral.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = '/srv/ilm-site';
export const CHECKOUT = '/srv/gpfs-ilm';

export const releaseVersion = () => JSON.parse(readFileSync(join(CHECKOUT, 'package.json'), 'utf8')).version;

/** Starts the calling script again in mount and host name spaces of its own, and returns only there. */
export function enterNeutralPlace(scriptUrl) {
  const script = fileURLToPath(scriptUrl);
  const [checkout, ...rest] = process.argv.slice(2);
  const scratch = process.env.ILM_NEUTRAL_SCRATCH;
  if (scratch) {
    mountPlaces(scratch, checkout);
    return;
  }
  if (!checkout || process.geteuid() !== 0) {
    console.error(`Usage, as root: node ${script} CHECKOUT_OF_THE_RELEASE`);
    process.exit(1);
  }
  const folder = mkdtempSync(join(tmpdir(), 'ilm-release-'));
  const args = ['--mount', '--uts', process.execPath, script, realpathSync(checkout), ...rest];
  const { status } = spawnSync('unshare', args, {
    stdio: 'inherit',
    env: { ...process.env, ILM_NEUTRAL_SCRATCH: folder },
  });
  rmSync(folder, { recursive: true, force: true });
  process.exit(status ?? 1);
}

function mountPlaces(scratch, checkout) {
  execFileSync('mount', ['--bind', scratch, '/srv']);
  mkdirSync(ROOT);
  mkdirSync(CHECKOUT);
  execFileSync('mount', ['--bind', '--read-only', checkout, CHECKOUT]);
  execFileSync('hostname', ['localhost']);
}
