// `path` shows a byte that is not UTF-8 as %XX, just as a name that really holds "%XX" looks. To keep the two apart in
// joins and groups, an exact path follows each odd name with a NUL and its escaped bytes.
import { sqlString } from '../base/sql.js';
import { withSlash } from './scope.js';

/** SQL for a row's exact path, relative to a directory that it lies below. */
export function exactPathSql(base: string = '/'): string {
  const prefix = withSlash(base);
  const names = `list_zip(string_split(path, '/'), string_split(path_bytes::VARCHAR, '/'))[${prefix.split('/').length}:]`;
  const exact = 'CASE WHEN encode(name[1])::VARCHAR = name[2] THEN name[1] ELSE name[1] || chr(0) || name[2] END';
  const plain = prefix === '/' ? "ltrim(path, '/')" : `substr(path, length(${sqlString(prefix)}) + 1)`;
  return `CASE WHEN path_bytes IS NULL THEN ${plain}
    ELSE array_to_string(list_transform(${names}, lambda name: ${exact}), '/') END`;
}

export function shownPath(exact: string): string {
  return exact.replace(/\0[^/]*/g, '');
}
