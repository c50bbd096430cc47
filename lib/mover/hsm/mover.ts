import { InputError } from '../../base/errors.js';
import type { Site } from '../../site/schema.js';
import { Catalogue } from '../catalogue/catalogue.js';
import { type MigrateOptions, migrateFiles } from './actions/migrate.js';
import { type RecallOptions, recallFiles, recallOpenFile } from './actions/recall.js';
import { DEFAULT_CONFIG_FILE, globMatcher, loadConfig } from './config/master-file.js';
import type { NgeneaConfig } from './config/types.js';
import type { FileRequest, Outcome } from './outcome.js';
import { Endpoint, type Log } from './remote/endpoint.js';
import type { BatchOptions, Session } from './session.js';
import { type IsWatched, isWatched } from './watched.js';

export type { MigrateOptions } from './actions/migrate.js';
export type { RecallOptions } from './actions/recall.js';
export type { Expected, FileRequest, Outcome, SkipCause } from './outcome.js';
export type { BatchOptions } from './session.js';
export { isMoverAtWork } from './stub/claims.js';
export type { FileState } from './stub/record.js';
export { seal, unseal } from './stub/sealing.js';

export interface MoverOptions {
  /** The master file. Ngenea's own location if not given. */
  configFile?: string;
  /** The data directory, which holds the catalogue. Without one, the mover goes by records and objects alone. */
  data?: string;
  /** Trees on network file systems that no other machine uses, in which content may therefore be freed. */
  singleMachineTrees?: readonly string[];
  /** Allows stubs outside watched trees. */
  unwatchedStubs?: boolean;
  isWatched?: IsWatched;
  /** Extended glob patterns on the names of targets. */
  endpoints?: string[];
  excludeEndpoints?: string[];
  log?: Log;
}

/** What the site file says about the mover. */
export function siteOptions({ tiering }: Site): MoverOptions {
  return {
    configFile: tiering?.ngenea_conf,
    unwatchedStubs: tiering?.unwatched_stubs,
    singleMachineTrees: tiering?.single_machine_trees,
  };
}

/**
 * The built-in mover. Each batch call gives one outcome for each file, in order, and does not throw for a file's sake.
 * Calls may overlap, in one process or in several, and are safe to repeat after a crash.
 */
export class Mover {
  readonly session: Session;

  /** Throws an InputError if the configuration cannot be used. Contacts no target. */
  constructor(options: MoverOptions = {}) {
    const log = options.log ?? { warn: (message: string): void => console.warn(`warning: ${message}`) };
    const config = loadConfig(options.configFile ?? DEFAULT_CONFIG_FILE, (message) => log.warn(message));
    this.session = {
      config,
      log,
      endpoints: chooseEndpoints(config, options, log),
      catalogue: new Catalogue(options.data, { warn: (message) => log.warn(message) }),
      singleMachineTrees: options.singleMachineTrees ?? [],
      unwatchedStubs: options.unwatchedStubs ?? false,
      isWatched: options.isWatched ?? isWatched,
    };
  }

  /** Copies files out and frees their content, down to the configured stub size. */
  migrate(files: readonly FileRequest[], options: MigrateOptions = {}): Promise<Outcome[]> {
    return migrateFiles(this.session, files, options);
  }

  /** Copies files out and keeps their content. */
  premigrate(files: readonly FileRequest[], options: BatchOptions = {}): Promise<Outcome[]> {
    return migrateFiles(this.session, files, { ...options, forceStubSize: -1 });
  }

  recall(files: readonly FileRequest[], options: RecallOptions = {}): Promise<Outcome[]> {
    // Only these, so that no caller can pass what is reserved for a person at `ngrecall`.
    const { signal, onOutcome, holdBack, triage, patience, deleteRemote, priority, tapeWaitMs } = options;
    return recallFiles(this.session, files, {
      signal,
      onOutcome,
      holdBack,
      triage,
      patience,
      deleteRemote,
      priority,
      tapeWaitMs,
    });
  }

  /** Recalls through a descriptor that is open for reading and writing, such as a fanotify event's. Opens nothing. */
  recallOpen(fd: number, { signal, deleteRemote, priority }: Omit<RecallOptions, 'onOutcome'> = {}): Promise<Outcome> {
    return recallOpenFile(this.session, fd, { signal, deleteRemote, priority });
  }

  async close(): Promise<void> {
    await Promise.all(this.session.endpoints.map((endpoint) => endpoint.close()));
    await this.session.catalogue.close();
  }
}

function chooseEndpoints(
  { targets }: NgeneaConfig,
  { data, endpoints = [], excludeEndpoints = [] }: MoverOptions,
  log: Log,
): Endpoint[] {
  if ([...endpoints, ...excludeEndpoints].includes('')) throw new InputError('An endpoint pattern cannot be empty.');
  const [isIncluded, isExcluded] = [globMatcher(endpoints, true), globMatcher(excludeEndpoints, true)];
  const chosen = targets.filter(({ name }) => (endpoints.length === 0 || isIncluded(name)) && !isExcluded(name));
  if (chosen.length > 0) return chosen.map((target) => new Endpoint(target, log, data));
  throw new InputError(
    `The endpoint patterns leave no target. The targets are: ${targets.map(({ name }) => name).join(', ')}.`,
  );
}
