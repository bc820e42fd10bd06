import { ANY_TABLE } from "../../../model/whitelist/entry.ts";
import { quoteLiteral } from "../sql.ts";

/** Users' triggers name this channel and send a JSON list of tables, so neither can change. */
export const CHANNEL = "squeal";

const MAX_PAYLOAD_BYTES = 7900;

/** The statement that announces writes. Postgres delivers it only if the transaction commits. */
export function notifySql(tables: string[]): string {
  const list = JSON.stringify(tables);
  const payload = Buffer.byteLength(list) > MAX_PAYLOAD_BYTES ? JSON.stringify([ANY_TABLE]) : list;
  return `NOTIFY ${CHANNEL}, ${quoteLiteral(payload)}`;
}

/** The tables that a notification names. A payload that is no list may mean any table. */
export function parseNotification(payload: string): string[] {
  try {
    const tables: unknown = JSON.parse(payload);
    return Array.isArray(tables) ? tables.map(String) : [ANY_TABLE];
  } catch {
    return [ANY_TABLE];
  }
}
