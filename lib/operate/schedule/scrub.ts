// The scrub that a workflow runs. Anyone who reaches Temporal can start one, so all that it may do comes from the site file.
import { realpathSync } from 'node:fs';
import { z } from 'zod';
import { InputError } from '../../base/errors.js';
import { Mover, siteOptions } from '../../mover/hsm/mover.js';
import { describeFaults } from '../../mover/scrub/describe.js';
import type { ScrubTotals } from '../../mover/scrub/findings.js';
import { type ScrubOptions, scrub } from '../../mover/scrub/scrub.js';
import { siteLimits } from '../../mover/scrub/site.js';
import type { Context } from '../../site/context.js';
import { requireDevice } from '../../site/devices.js';
import { percent } from '../../site/sections/scrub.js';

const scrubInput = z.strictObject({
  /** Without one, the `paths` under [scrub], or the trees that the targets serve. */
  device: z.string().optional(),
  content: z.boolean().optional(),
  sample: percent.optional(),
  /** The default is the site's. */
  repair: z.boolean().optional(),
});

export type ScrubInput = z.input<typeof scrubInput>;

export interface ScrubSummary extends ScrubTotals {
  /** The result in sentences, with the first few faults. */
  message: string;
}

type Work = Pick<ScrubOptions, 'signal' | 'onProgress'> & { since: number; warn(message: string): void };

/** Throws an InputError for a request that the site does not allow. */
function scrubOptionsOf(context: Context, given: unknown): ScrubOptions {
  const parsed = scrubInput.safeParse(given ?? {});
  if (!parsed.success) throw new InputError(`The input of scrub is not valid. ${z.prettifyError(parsed.error)}`);
  const { scrub: settings = {}, tiering } = context.site;
  const { device, content, sample, repair = settings.repair } = parsed.data;
  if (tiering === undefined || tiering.mover === 'ngenea')
    throw new InputError("A scrub checks the built-in mover's copies. Set that up under [tiering] in the site file.");
  if (repair && !settings.repair)
    throw new InputError('A workflow repairs only with repair = true under [scrub]. Or run `ilm scrub --repair`.');
  const paths = device === undefined ? (settings.paths ?? []) : [requireDevice(context, device).path];
  return {
    ...siteLimits(context),
    data: context.data,
    paths: paths.map((path) => realpathSync(path, 'buffer')),
    content,
    sample,
    repair,
    thaw: settings.thaw,
  };
}

/** Another attempt with the same `since` passes over what this one has checked. */
export async function scrubForWorkflow(context: Context, input: unknown, work: Work): Promise<ScrubSummary> {
  const options = scrubOptionsOf(context, input);
  if (!(work.since > 0)) throw new InputError('A scrub needs the time of its start.');
  const { max_hours: maxHours } = context.site.scrub ?? {};
  const until = maxHours === undefined ? undefined : work.since + maxHours * 3_600_000;
  const mover = new Mover({ ...siteOptions(context.site), data: context.data, log: { warn: work.warn } });
  try {
    const result = await scrub(mover.session, { ...options, ...work, until });
    work.signal?.throwIfAborted();
    const { examples, ...totals } = result;
    return { ...totals, message: describeFaults(result, options.content ?? false) };
  } finally {
    await mover.close();
  }
}
