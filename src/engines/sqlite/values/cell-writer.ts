import { DatabaseSync, type StatementSync } from "node:sqlite";
import type { CellWriter } from "../../../database/codec.ts";
import type { ResultColumn } from "../../../database/connection.ts";
import type { JsonWriter } from "../../../database/json-writer.ts";
import { internal } from "../../../model/request-error.ts";
import type { ColumnEntry } from "../../../model/whitelist/entry.ts";
import { explainMisfit, type SqlValue, toJson } from "./read.ts";
import type { ValueScanner } from "./result.ts";
import { TYPE_NAMES, type TypeName } from "./types.ts";

let jsonbDecoder: StatementSync | undefined;

/** The text of SQLite's binary JSON, or null if the bytes are something else. */
function decodeJsonb(bytes: Uint8Array): SqlValue {
  jsonbDecoder ??= new DatabaseSync(":memory:").prepare(
    "SELECT CASE WHEN json_valid(?1, 9) THEN json(?1) END AS text",
  );
  return jsonbDecoder.get(bytes)?.text ?? null;
}

/**
 * The types that a column's values may have, in the order to try them. SQLite knows only what a
 * table's own column is declared as, so the whitelist decides wherever it can.
 */
function listTypes(
  column: ResultColumn,
  promised: ColumnEntry | undefined,
  mustMatch: boolean,
): TypeName[] {
  const declared = TYPE_NAMES[column.type] ?? "any";
  if (!promised || (!mustMatch && declared !== "any")) return [declared];
  const types = promised.type.split(" | ") as TypeName[];
  if (!types.every((type) => TYPE_NAMES.includes(type)))
    throw internal(`The whitelist gives "${promised.name}" an unknown type. Run squeal generate.`);
  // Where the variants of a query differ, this one's own type comes first.
  types.sort((one, other) => Number(other === declared) - Number(one === declared));
  return mustMatch ? types : [...types, "any"];
}

export class SqliteCellWriter implements CellWriter {
  readonly index: number;
  readonly types: TypeName[];
  private readonly name: string;

  constructor(
    column: ResultColumn,
    index: number,
    promised: ColumnEntry | undefined,
    mustMatch: boolean,
  ) {
    this.index = index;
    this.types = listTypes(column, promised, mustMatch);
    this.name = promised?.name ?? column.name;
  }

  write({ row }: ValueScanner, output: JsonWriter): void {
    output.text(this.encode(row[this.index] as SqlValue));
  }

  private encode(value: SqlValue): string {
    for (const type of this.types) {
      const isJsonb = type === "json" && value instanceof Uint8Array;
      const json = toJson(type, isJsonb ? decodeJsonb(value) : value);
      if (json !== undefined) return json;
    }
    throw internal(explainMisfit(this.name, this.types.join(" or "), value));
  }
}
