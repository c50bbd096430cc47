const MOST = 128;

/** Keeps every item of a short sequence, and 64 to 128 evenly spaced ones of a long one. */
export class EvenSample<Item> {
  items: Item[] = [];
  private seen: number = 0;
  private stride: number = 1;

  add(item: Item): void {
    if (this.seen++ % this.stride !== 0) return;
    if (this.items.push(item) <= MOST) return;
    this.items = this.items.filter((_, at) => at % 2 === 0);
    this.stride *= 2;
  }
}
