// After `npm install -g`, removes what our dependencies ship and no command loads. A project shares its dependencies with
// other packages and needs their types, so there, and in a checkout, this does nothing.
import { existsSync, readdirSync, rmSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const modules = join(root, 'node_modules');

const OWN_BRIDGE = `${{ x64: 'x86_64', arm64: 'aarch64' }[process.arch]}-unknown-linux-gnu`;
const UNUSED = [
  // Temporal's core for every other platform, and its Rust source.
  new RegExp(`^@temporalio/core-bridge/(releases/(?!${OWN_BRIDGE}$)[^/]+|sdk-core)$`),
  // That core needs glibc, so no build for musl can be the right one.
  /^@(libsql|duckdb)\/[^/]+-musl$/,
  // Builds for browsers.
  /^parquet-wasm\/(bundler|esm)$/,
  /^@(azure|typespec)\/[^/]+\/dist\/(browser|react-native)$/,
  // Source maps and type declarations.
  /\.([cm]?[jt]s\.map|d\.[cm]?ts)$/,
];

function trim(folder) {
  for (const entry of readdirSync(join(modules, folder), { withFileTypes: true })) {
    const path = join(folder, entry.name);
    if (UNUSED.some((pattern) => pattern.test(path))) rmSync(join(modules, path), { recursive: true });
    else if (entry.isDirectory()) trim(path);
  }
}

const isGlobal = process.env.npm_config_global === 'true' || process.env.npm_config_location === 'global';
// `npm install -g .` only links the checkout, which then does not lie in node_modules.
const isCopy = basename(dirname(root)) === 'node_modules';
if (isGlobal && isCopy && existsSync(modules)) trim('');
