import { CHURN_COUNTS } from '../../lib/pipeline/churn/counts.js';

/** Churn by its definition, for entries `{ key, tld, isDirectory, size, modify, access, metadata, identity }`. */
export function naiveChurn(earlier, later) {
  const filesOf = (entries) => new Map(entries.filter((each) => !each.isDirectory).map((each) => [each.key, each]));
  const [before, after] = [filesOf(earlier), filesOf(later)];
  const zeros = () => Object.fromEntries(CHURN_COUNTS.map((name) => [name, 0]));
  const byTld = new Map([...earlier, ...later].map(({ tld }) => [tld, zeros()]));
  const count = (kind, { tld, size }) => {
    const row = byTld.get(tld);
    row[kind]++;
    if (kind !== 'metadata_changed') row[`${kind}_bytes`] += size;
    if (['created', 'deleted', 'modified'].includes(kind)) row.total++;
  };
  const deleted = [...before.values()].filter((file) => !after.has(file.key));
  const gone = new Set(deleted.map((file) => file.identity));
  for (const file of deleted) count('deleted', file);
  for (const file of after.values()) {
    const old = before.get(file.key);
    if (!old) {
      count('created', file);
      if (gone.has(file.identity)) count('moved', file);
    } else if (old.modify !== file.modify) {
      count('modified', file);
      byTld.get(file.tld).modified_bytes_net += file.size - old.size;
    } else {
      if (old.access !== file.access) count('accessed', file);
      if (old.size !== file.size || old.metadata !== file.metadata) count('metadata_changed', file);
    }
  }
  return byTld;
}

/** Rows of the `churn` view in the model's form. */
export const churnByTld = (rows) =>
  new Map(rows.map((row) => [row.tld, Object.fromEntries(CHURN_COUNTS.map((name) => [name, Number(row[name])]))]));
