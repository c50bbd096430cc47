/** Names that mean something in a hive's folder names, a glob or SQL. */
export const AWKWARD_TLDS = [
  'a:b',
  'a=b',
  'a%3Db',
  'a b',
  '__HIVE_DEFAULT_PARTITION__',
  'NULL',
  '007',
  '*',
  "it's",
  '.x',
  'é\n',
];
