import type { Rows } from "../../database/lender.ts";
import { decodeJsonb } from "../../engines/sqlite/values/jsonb.ts";
import { explainMisfit, READERS, type SqlValue, toJson } from "../../engines/sqlite/values/read.ts";
import type { TypeName } from "../../engines/sqlite/values/types.ts";
import type { PlannedStatement } from "../../model/server-plan.ts";
import type { CellFormat } from "../engine.ts";
import { invalidResult } from "../errors.ts";

export const cells: CellFormat = {
  createEncoder({ key, builtIn }) {
    const type = builtIn as TypeName;
    return (value) => {
      if (value === null) return "null";
      const isJsonb = type === "json" && value instanceof Uint8Array;
      const json = toJson(type, isJsonb ? decodeJsonb(value) : (value as SqlValue));
      if (json === undefined) throw new Error(explainMisfit(key, type, value as SqlValue));
      return json;
    };
  },

  findShortcut({ builtIn }, type, general) {
    if (builtIn === "json" || builtIn === "any") return undefined;
    const read = READERS[builtIn as TypeName];
    const expected = type === "integer" && builtIn === "integer" ? "number" : type;
    return (value) => {
      const result = read(value as SqlValue);
      return typeof result === expected ? result : general(value);
    };
  },
};

/**
 * The rows with their columns as the schema files have them. Behind a `*`, the live table may have
 * more columns, or have them in another order.
 */
export function alignColumns(name: string, { names }: PlannedStatement, rows: Rows): Rows {
  const found = rows.names;
  if (!names || !found || !rows[0]) return rows;
  // bun:sqlite lists a name once, however many columns have it.
  if (rows[0].length !== found.length)
    throw invalidResult(`${name}: the database gives two columns of one name.`);
  if (names.length === found.length && names.every((one, at) => one === found[at])) return rows;
  const folded = found.map((one) => one.toLowerCase());
  const positions = names.map((one) => {
    const position = folded.indexOf(one.toLowerCase());
    if (position !== -1 && position === folded.lastIndexOf(one.toLowerCase())) return position;
    throw invalidResult(`${name}: the database does not give exactly one column "${one}".`);
  });
  const aligned = rows.map((row) => positions.map((position) => row[position] ?? null));
  return Object.assign(aligned, { count: rows.count, lastInsertId: rows.lastInsertId });
}
