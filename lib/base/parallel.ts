/** Lets a fixed number of actions run at once, in the order they ask. */
export class Slots {
  private readonly waiting: (() => void)[] = [];

  constructor(private free: number) {}

  async use<T>(action: () => Promise<T>): Promise<T> {
    if (this.free > 0) this.free--;
    else await new Promise<void>((resolve) => this.waiting.push(resolve));
    try {
      return await action();
    } finally {
      const next = this.waiting.shift();
      if (next) next();
      else this.free++;
    }
  }
}

/** Like `Promise.all`, but nothing is still running when it throws, so the caller may close or reuse the file. */
export async function allFinished<T>(actions: Promise<T>[]): Promise<T[]> {
  return (await Promise.allSettled(actions)).map((result) => {
    if (result.status === 'rejected') throw result.reason;
    return result.value;
  });
}

/**
 * Maps in order, `width` items at a time. After a failure no new item starts, and when the others have ended the failure
 * of the earliest item is thrown, so the same input always gives the same error. Workflows use this too.
 */
export async function mapParallel<T, R>(
  items: readonly T[],
  width: number,
  action: (item: T, index: number) => Promise<R>,
): Promise<R[]> {
  const results: R[] = [];
  let failure: { at: number; error: unknown } | undefined;
  let next = 0;
  const lane = async (): Promise<void> => {
    while (next < items.length && failure === undefined) {
      const at = next++;
      try {
        results[at] = await action(items[at] as T, at);
      } catch (error) {
        noteFailure(at, error);
      }
    }
  };
  const noteFailure = (at: number, error: unknown): void => {
    if (failure === undefined || at < failure.at) failure = { at, error };
  };
  await Promise.all(Array.from({ length: Math.min(width, items.length) }, lane));
  if (failure) throw failure.error;
  return results;
}

let turn: Promise<void> | undefined;

/** Lets callers go on together. Calls made in a burst share one wake-up of the thread or server that takes them. */
export function endOfTurn(): Promise<void> {
  turn ??= new Promise((resolve) =>
    setImmediate(() => {
      turn = undefined;
      resolve();
    }),
  );
  return turn;
}
