/** Groups items in order, so that no batch of several items weighs more than `limit`. */
export function batchByWeight<T>(items: T[], weigh: (item: T) => number, limit: number): T[][] {
  const batches: T[][] = [];
  let load = Number.POSITIVE_INFINITY;
  for (const item of items) {
    const weight = weigh(item);
    if (load + weight > limit) {
      batches.push([]);
      load = 0;
    }
    batches.at(-1)?.push(item);
    load += weight;
  }
  return batches;
}

export function range(from: number, to: number): number[] {
  return Array.from({ length: Math.max(to - from, 0) }, (_, at) => from + at);
}
