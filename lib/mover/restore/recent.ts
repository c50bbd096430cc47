const MAX_KEYS = 64;

/** Remembers the last few answers. An unpacked archive has thousands of files of one size and time, which all ask alike. */
export class Recent<T> {
  private readonly answers = new Map<string, T>();

  get(key: string, compute: () => T): T {
    const answer = this.answers.get(key) ?? compute();
    this.answers.delete(key);
    this.answers.set(key, answer);
    const [oldest = ''] = this.answers.keys();
    if (this.answers.size > MAX_KEYS) this.answers.delete(oldest);
    return answer;
  }
}
