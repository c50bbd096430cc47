// Talks to churn.py. One process serves a whole run, since starting CUDA takes seconds.
import { createInterface } from 'node:readline';
import { range } from '../../base/batches.js';
import { InputError } from '../../base/errors.js';
import { whileBeating } from '../../base/host/programs.js';
import { packagePath } from '../../base/package.js';
import type { Pulse } from '../../base/threads/task.js';
import type { Site } from '../../site/schema.js';
import type { UnitResult } from '../churn/compare.js';
import { identityOf } from '../churn/counts.js';
import { doChurnBatch } from '../churn/steps.js';
import type { Run } from '../run/run.js';

interface Reply {
  polars?: string;
  units?: UnitResult[];
  isOutOfMemory?: boolean;
}

type Ask = (request?: object) => Promise<Reply>;

class OutOfMemory extends Error {}

const CHECK_MS = 120_000;

async function withScript<T>({ gpu }: Site, cancelSignal: AbortSignal, use: (ask: Ask) => Promise<T>): Promise<T> {
  const { execa } = await import('execa');
  const python = gpu?.python ?? 'python3';
  const child = execa(python, [packagePath('lib/pipeline/gpu/churn.py')], {
    cancelSignal,
    reject: false,
    buffer: { stdout: false },
  });
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const ask: Ask = async (request) => {
    if (request) child.stdin.write(`${JSON.stringify(request)}\n`);
    const line = await Promise.race([
      lines.next().then(({ value }) => value as string | undefined),
      child.then(() => undefined),
    ]);
    if (line !== undefined) return JSON.parse(line) as Reply;
    const { stderr, shortMessage } = await child;
    throw new InputError(
      `${python}: ${(stderr?.trim().split('\n').at(-1) || shortMessage?.split('\n').at(-1) || 'it ended early').slice(0, 300)}`,
    );
  };
  try {
    return await use(ask);
  } finally {
    child.kill();
    await child;
  }
}

/** Runs a small query on the device, and says what ran it. */
export async function checkGpu(site: Site): Promise<string> {
  try {
    return await withScript(site, AbortSignal.timeout(CHECK_MS), async (ask) => `Polars ${(await ask()).polars}`);
  } catch (cause) {
    throw new InputError(
      `No GPU can be used here (${(cause as Error).message}). The pool "gpu" needs an NVIDIA device, and a Python with polars[gpu], named as gpu.python in the site file.`,
      { cause },
    );
  }
}

/** Does the plan's batches, and gives the number that did not fit in the GPU's memory and so are still to do. */
export function compareOnGpu(site: Site, run: Run, key: string, batches: number, pulse: Pulse): Promise<number> {
  return whileBeating(pulse, (signal) =>
    withScript(site, signal, async (ask) => {
      await ask();
      let left = 0;
      for (const batch of range(0, batches)) {
        await doChurnBatch({ run, key, batch }, async ({ units, attributes }, folder) => {
          const reply = await ask({ units, folder, identity: identityOf(attributes) ?? null });
          if (!reply.units) throw new OutOfMemory();
          pulse.advance(Math.round(units.reduce((sum, unit) => sum + unit.rows, 0)));
          return reply.units;
        }).catch((error: unknown) => {
          if (!(error instanceof OutOfMemory)) throw error;
          left++;
        });
      }
      return left;
    }),
  );
}
