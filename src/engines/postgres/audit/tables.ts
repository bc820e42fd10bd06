import type { AnalysisSession } from "../analysis/session.ts";
import { type PgTable, queryTables } from "../introspect.ts";

const loaded = new WeakMap<AnalysisSession, Map<number, PgTable>>();

/**
 * The schema's tables by OID, for their policies and foreign keys. They are read once a session.
 */
export async function loadTables(session: AnalysisSession): Promise<Map<number, PgTable>> {
  const known = loaded.get(session);
  if (known) return known;
  const tables = await queryTables(session.database);
  const byOid = new Map(tables.map((table) => [table.oid, table]));
  loaded.set(session, byOid);
  return byOid;
}
