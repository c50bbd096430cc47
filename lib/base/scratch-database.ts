import Database from 'libsql';

/**
 * A database for more rows than fit in memory. Only its TEMP tables are on disk, in a file that has no name.
 * libsql would keep a nameless database, and its sorts, in memory.
 */
export function openScratchDatabase(): Database.Database {
  const database = new Database(':memory:');
  database.exec('PRAGMA temp_store = FILE; PRAGMA temp.journal_mode = OFF');
  return database;
}
