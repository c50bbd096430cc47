import { lstatSync } from 'node:fs';
import type { Command } from 'commander';
import { printable } from '../../lib/base/text/names.js';
import { counted } from '../../lib/base/text/units.js';
import { type ProbeResult, probe } from '../../lib/mover/hsm/actions/probe.js';
import { toText } from '../../lib/mover/hsm/bytes.js';
import { formatProblem, type Problem } from '../../lib/mover/hsm/config/ini.js';
import { checkConfig } from '../../lib/mover/hsm/config/master-file.js';
import { keepsEverything, retrieveKey, serves, stubSizeFor } from '../../lib/mover/hsm/config/naming.js';
import type { NgeneaConfig } from '../../lib/mover/hsm/config/types.js';
import { Endpoint } from '../../lib/mover/hsm/remote/endpoint.js';
import { candidateNames, quoted } from '../../lib/mover/hsm/remote/names.js';
import { pathArguments } from '../shared/arguments.js';
import { pathFields } from '../shared/json-array.js';
import { note, print, printJson } from '../shared/output.js';
import { addConfigFlag, configFileOf, type MoverFlags } from './parts/flags.js';

interface Flags extends MoverFlags {
  probe?: boolean;
}

interface PathReport {
  path: string;
  /** -1 means that the file is premigrated. */
  stub_size: number;
  targets: { target: string; object: string; location: string; problem?: string }[];
}

interface Report {
  ok: boolean;
  file: string;
  problems: Problem[];
  targets: { name: string; type: string; storage_key: string; local_file_regex: string }[];
  paths: PathReport[];
  probes?: ProbeResult[];
}

export function define(command: Command): void {
  addConfigFlag(command.command('check'))
    .description('report every problem in the configuration, and show where paths would go')
    .argument('[paths...]', 'files to show the targets, object names and stub size of; they need not exist')
    .option('--probe', 'write, read and delete a test object on each target')
    .action(async (paths: string[], flags: Flags) => {
      const report = await check(await configFileOf(flags), pathArguments(paths), Boolean(flags.probe));
      if (flags.json) printJson(report);
      else show(report);
      if (!report.ok) process.exitCode = 1;
    });
}

async function check(file: string, paths: Buffer[], withProbe: boolean): Promise<Report> {
  const { config, problems } = checkConfig(file);
  const isUsable = problems.every(({ severity }) => severity !== 'error');
  const endpoints = isUsable ? config.targets.map((target) => new Endpoint(target, { warn: note })) : [];
  try {
    const reports = isUsable ? await Promise.all(paths.map((path) => explainPath(config, endpoints, path))) : [];
    const probes = withProbe ? await Promise.all(endpoints.map(probe)) : undefined;
    const isRecallable = reports.every(({ targets }) => targets.every(({ problem }) => problem === undefined));
    return {
      ok: isUsable && isRecallable && (probes ?? []).every(({ ok }) => ok),
      file: config.file,
      problems,
      targets: config.targets.map(({ name, service, storageKey, localFiles }) => ({
        name,
        type: service.type,
        storage_key: storageKey,
        local_file_regex: localFiles.source,
      })),
      paths: reports,
      probes,
    };
  } finally {
    await Promise.all(endpoints.map((endpoint) => endpoint.close()));
  }
}

async function explainPath(config: NgeneaConfig, endpoints: Endpoint[], path: Buffer): Promise<PathReport> {
  const serving = endpoints.filter((endpoint) => serves(endpoint.config, path));
  const targets = serving.map(async (endpoint) => {
    const names = candidateNames(endpoint, await endpoint.target(), path, 'UUID'.padEnd(36, '_'));
    const { key = '', location = '' } = names[0] ?? {};
    const twin = serving.find((other) => other !== endpoint && other.config.storageKey === endpoint.config.storageKey);
    const problem =
      retrieveKey(endpoint.config, location) === undefined
        ? `RemoteLocationXAttrRegex does not match ${quoted(location)}.`
        : twin && `Target ${twin.name} has the same StorageKey.`;
    return { target: endpoint.name, object: toText(key), location: toText(location), problem };
  });
  const stubSize = stubSizeFor(config, path);
  const isKeptWhole = keepsEverything(stubSize, sizeOf(path));
  return { ...pathFields(path), stub_size: isKeptWhole ? -1 : stubSize, targets: await Promise.all(targets) };
}

function sizeOf(path: Buffer): number {
  try {
    return lstatSync(path).size;
  } catch {
    return Number.POSITIVE_INFINITY;
  }
}

function show({ file, problems, targets, paths, probes = [] }: Report): void {
  const line = (text: string): void => print(printable(text));
  for (const problem of problems) line(formatProblem(problem));
  const errors = problems.filter(({ severity }) => severity === 'error').length;
  line(
    `${file}: ${counted(targets.length, 'target')}, ${counted(errors, 'error')}, ${counted(problems.length - errors, 'warning')}.`,
  );
  for (const { name, type, storage_key, local_file_regex } of targets)
    line(`  ${name}: ${type}, key ${storage_key}, serves ${local_file_regex}`);
  for (const { path, stub_size, targets: served } of paths) {
    const stub = stub_size < 0 ? 'premigrated, keeping all its content' : `stub size ${stub_size}`;
    line(`${path}: ${served.length === 0 ? 'no target serves this path' : stub}`);
    for (const { target, object, location, problem } of served) {
      line(`  ${target}: object ${object}, location ${location}${problem ? `: error: ${problem}` : ''}`);
    }
  }
  for (const { target, ok, reason } of probes)
    line(ok ? `Probe of ${target}: wrote, read and deleted a test object.` : `Probe failed on ${reason}`);
}
