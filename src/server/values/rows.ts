import { textReader } from "../../database/binary.ts";
import type { Cell, Result } from "../../database/connection.ts";
import type { TypeCatalog } from "../../database/types.ts";
import { nameColumns } from "../../language/column-names.ts";
import type { Token } from "../../language/tokens.ts";
import type { ColumnEntry, Entry } from "../../whitelist/entry.ts";
import { internal } from "../errors.ts";
import { asSafeNumber, type Encoder, encoderFor, lookOf } from "./encode.ts";
import { type FlatRow, nester } from "./nest.ts";

interface OutputColumn {
  key: string;
  /** Its position in Postgres's rows. */
  index: number;
  nullable: boolean;
  encode: (cell: NonNullable<Cell>) => string;
}

/** The key of each column of a result. */
export function keysOf(statement: Token[], result: Result): string[] {
  const names = result.columns.map((column) => column.name);
  return nameColumns(statement, names).map(({ key }, index) => key ?? names[index] ?? "");
}

/** A table may have changed under a running server. The value goes out only if it still looks as its type promises. */
function checkedEncoder(promised: ColumnEntry, typeName: string, encode: Encoder): Encoder {
  const looks = promised.type.split(" | ").map((name) => (promised.count && name === "int8" ? "number" : lookOf(name)));
  if (typeName === "int8" && (promised.count || !looks.includes("string")) && looks.includes("number"))
    return asSafeNumber;
  if (looks.includes(lookOf(typeName))) return encode;
  throw internal(
    `The column "${promised.name}" is ${typeName}, and the whitelist says ${promised.type}. Run squeal generate.`,
  );
}

/** Turns the results of one statement into JSON. It is built from the first result, and kept while they look alike. */
export class RowEncoder {
  private readonly source: Pick<Result, "columns" | "binary">;
  private readonly columns: OutputColumn[];
  private readonly prefixes: string[];
  private readonly nest: ((rows: FlatRow[]) => string[]) | undefined;

  /** A statement that a scope rewrote may return any columns. Otherwise only the whitelisted ones leave the server. */
  constructor(entry: Entry, statement: Token[], result: Result, types: TypeCatalog, rewritten: boolean) {
    const keys = keysOf(statement, result);
    const strict = entry.columns !== undefined && !rewritten;
    this.source = { columns: result.columns, binary: result.binary };
    this.columns = result.columns.flatMap(({ type: oid }, index) => {
      const key = keys[index] ?? "";
      const type = types.get(oid);
      const promised = entry.columns?.find((column) => column.name === key);
      if (strict && !promised) return [];
      if (keys.indexOf(key) !== index) throw internal(`Two columns are named "${key}".`);
      const loose = promised?.count && type.name === "int8" ? asSafeNumber : encoderFor(type);
      const encode = strict && promised ? checkedEncoder(promised, type.name, encoderFor(type)) : loose;
      const read = textReader(oid, result.binary);
      return [
        {
          key,
          index,
          nullable: !strict || promised?.nullable !== false,
          encode: (cell: NonNullable<Cell>) => encode(read(cell)),
        },
      ];
    });
    const missing = strict && entry.columns?.find((column) => !column.optional && !keys.includes(column.name));
    if (missing) throw internal(`The result has no column "${missing.name}". Run squeal generate.`);
    this.prefixes = this.columns.map(({ key }, position) => `${position === 0 ? "" : ","}${JSON.stringify(key)}:`);
    this.nest = entry.modifiers?.includes("nested")
      ? nester(
          this.columns.map(({ key }) => key),
          entry.groups ?? [],
        )
      : undefined;
  }

  suits({ columns, binary }: Result): boolean {
    const known = this.source.columns;
    if (binary !== this.source.binary || columns.length !== known.length) return false;
    return (
      columns === known ||
      columns.every(({ name, type }, index) => name === known[index]?.name && type === known[index]?.type)
    );
  }

  private cell(row: Cell[], { key, index, nullable, encode }: OutputColumn): string | null {
    const cell = row[index] ?? null;
    if (cell !== null) return encode(cell);
    if (nullable) return null;
    throw internal(`The column "${key}" is NULL, and its type says that it never is. Is it forced with "${key}!"?`);
  }

  /** The JSON text of each row. */
  encode(rows: Cell[][]): string[] {
    const { columns, prefixes } = this;
    if (this.nest) return this.nest(rows.map((row) => columns.map((column) => this.cell(row, column))));
    return rows.map((row) => {
      let json = "{";
      for (let position = 0; position < columns.length; position++) {
        json += prefixes[position] + (this.cell(row, columns[position] as OutputColumn) ?? "null");
      }
      return `${json}}`;
    });
  }

  /** Nested lists need all their rows at once. */
  get needsAllRows(): boolean {
    return this.nest !== undefined;
  }
}
