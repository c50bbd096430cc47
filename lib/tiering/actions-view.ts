import type { DuckDBConnection } from '@duckdb/node-api';
import { auditFiles } from '../store/actions/audit-files.js';
import { actionsSql } from '../store/actions/sql.js';

export async function createActionsView(db: DuckDBConnection, data: string): Promise<void> {
  await db.run(`CREATE VIEW actions AS ${actionsSql(auditFiles(data))}`);
}
