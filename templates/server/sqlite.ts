import type { TSchema } from "@sinclair/typebox";
import { runMigrations, serverFunction } from "../../src/runtime/sqlite/index.ts";
import type { FunctionOn, StepReference } from "./common.ts";

/** An open database of bun:sqlite, node:sqlite or better-sqlite3. */
export interface DatabaseHandle {
  prepare(sql: string): unknown;
  exec(sql: string): unknown;
}

/** A database of your own; or, in a scope or a route file, `ctx.db`. */
export type Database = DatabaseHandle | { readonly lend: unknown };

/** A bigint is an INTEGER, and a number is a REAL. */
export type StoredValue = null | bigint | number | string | Uint8Array;

/** For any driver. The first parameter is `?1`. */
export interface Sql<Parameter = StoredValue> {
  text: string;
  parameters: Parameter[];
}

export type Statements = Sql<StoredValue | StepReference>[];

export type ServerFunction<Variables extends unknown[], Result, Text = Sql> = FunctionOn<
  Database,
  Variables,
  Result,
  Text
>;

export function define<Variables extends unknown[], Result, Text = Sql>(
  row: TSchema,
  plan: object,
): ServerFunction<Variables, Result, Text> {
  return serverFunction(plan as never, row) as ServerFunction<Variables, Result, Text>;
}

/** A schema file, with the name and checksum that `squeal migrate` records for it. */
export interface Migration {
  name: string;
  checksum: string;
  /** Its statements, without a down half or a transaction of their own. */
  sql: string;
}

/** The generated file ends with this function. */
declare function describeSchema(): Parameters<typeof runMigrations>[1];

/** The files that make a new database, in order. */
export function getMigrations(): Migration[] {
  return describeSchema().files.map(({ name, checksum, steps }) => ({
    name,
    checksum,
    sql: steps.map(({ sql }) => `${sql};\n`).join(""),
  }));
}

/**
 * Applies the files that a database lacks, as `squeal migrate` does and with the same history.
 * Returns their names.
 */
export function applyMigrations(db: DatabaseHandle): string[] {
  return runMigrations(db, describeSchema());
}
