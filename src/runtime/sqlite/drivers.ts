import type { Parameters } from "../../database/connection.ts";
import type { SqlValue } from "../../engines/sqlite/values/read.ts";

// bun:sqlite, node:sqlite and better-sqlite3 behind one interface. None of them is imported.

export type Row = SqlValue[];

/** A statement that gives its rows as arrays, with every INTEGER as a bigint. */
export interface Prepared {
  /** Empty for a statement that returns no rows. */
  listNames(): string[];
  all(parameters?: Parameters): Row[];
  iterate(parameters: Parameters): Iterator<Row>;
}

export interface SqliteDriver {
  isInTransaction(): boolean;
  exec(script: string): void;
  prepare(sql: string): Prepared;
}

/** What the three drivers' databases have between them. */
interface NativeDatabase {
  isTransaction?: boolean;
  inTransaction?: boolean;
  pragma?: unknown;
  query?: unknown;
  exec(script: string): unknown;
  prepare(sql: string): NativeStatement;
}

interface NativeStatement {
  reader: boolean;
  columnNames: string[];
  declaredTypes: unknown[];
  columns(): { name: string }[];
  setReturnArrays(on: boolean): unknown;
  setReadBigInts(on: boolean): unknown;
  safeIntegers(on: boolean): unknown;
  raw(on: boolean): unknown;
  run(...parameters: unknown[]): unknown;
  all(...parameters: unknown[]): Row[];
  values(...parameters: unknown[]): Row[] | null;
  iterate(...parameters: unknown[]): IterableIterator<Row>;
  finalize(): void;
}

/** better-sqlite3, and node:sqlite in some versions, take `?1` for a name. */
function byNumber(parameters: Parameters = []): object[] {
  if (parameters.length === 0) return [];
  const named: Record<number, unknown> = {};
  for (const [index, value] of parameters.entries()) named[index + 1] = value;
  return [named];
}

function prepareOnNode(db: NativeDatabase, sql: string): Prepared {
  const statement = db.prepare(sql);
  statement.setReturnArrays(true);
  statement.setReadBigInts(true);
  // Its `all` counts the columns before SQLite has noticed that a table has changed.
  const mayGainColumns = /(?<!\()\*/.test(sql);
  return {
    listNames: () => statement.columns().map(({ name }) => name),
    all: (parameters) =>
      mayGainColumns
        ? [...statement.iterate(...byNumber(parameters))]
        : statement.all(...byNumber(parameters)),
    iterate: (parameters) => statement.iterate(...byNumber(parameters)),
  };
}

function prepareOnBetterSqlite(db: NativeDatabase, sql: string): Prepared {
  const statement = db.prepare(sql);
  const { reader } = statement;
  statement.safeIntegers(true);
  if (reader) statement.raw(true);
  return {
    listNames: () => (reader ? statement.columns().map(({ name }) => name) : []),
    all(parameters) {
      if (reader) return statement.all(...byNumber(parameters));
      statement.run(...byNumber(parameters));
      return [];
    },
    iterate: (parameters) => statement.iterate(...byNumber(parameters)),
  };
}

/** A string, a quoted name, a comment or a placeholder. */
const TOKEN = /'[^']*'|"[^"]*"|`[^`]*`|\[[^\]]*\]|--[^\n]*|\/\*[\s\S]*?(?:\*\/|$)|\?(\d+)/g;
const AS_REAL = /\((\?\d+) \* 1\.0\)/g;

/** bun:sqlite binds 3.0 as an INTEGER, and SQLite would then halve it to 1. */
function keepReals(sql: string, parameters: Parameters): string {
  if (!parameters.some(Number.isInteger)) return sql;
  return sql.replace(TOKEN, (token, number) =>
    number && typeof parameters[number - 1] === "number" ? `(${token} * 1.0)` : token,
  );
}

function prepareOnBun(db: NativeDatabase, sql: string): Prepared {
  const prepare = (text: string): NativeStatement => {
    const statement = db.prepare(text);
    statement.safeIntegers(true);
    return statement;
  };
  const forms = new Map<string, NativeStatement>();
  let last: NativeStatement | undefined;

  /** Its `iterate` gives only objects, which have each name once and put numbers first. */
  function* iterate(parameters: Parameters): Generator<Row> {
    const statement = prepare(keepReals(sql, parameters));
    last = statement;
    try {
      let names: string[] | undefined;
      let width: number | undefined;
      for (const row of statement.iterate(...parameters)) {
        names ??= statement.columnNames;
        width ??= statement.declaredTypes.length;
        const values = names.map((name) => Reflect.get(row, name));
        // A row that is wider than its names is refused, as one from `values` would be.
        values.length = width;
        yield values;
      }
    } finally {
      statement.finalize();
    }
  }

  return {
    listNames: () => last?.columnNames.map((name) => name.replace(AS_REAL, "$1")) ?? [],
    all(parameters = []) {
      const text = keepReals(sql, parameters);
      last = forms.get(text) ?? prepare(text);
      forms.set(text, last);
      return last.values(...parameters) ?? [];
    },
    iterate,
  };
}

function choosePrepare(db: NativeDatabase | undefined): typeof prepareOnNode | undefined {
  if (typeof db?.prepare !== "function") return undefined;
  if (typeof db.pragma === "function") return prepareOnBetterSqlite;
  if (typeof db.query === "function" && "inTransaction" in db) return prepareOnBun;
  return "isTransaction" in db ? prepareOnNode : undefined;
}

export function adaptDriver(given: unknown): SqliteDriver {
  const db = given as NativeDatabase;
  const prepare = choosePrepare(db);
  if (!prepare)
    throw new TypeError(
      "The first argument must be ctx.db, or a database of bun:sqlite, better-sqlite3 or node:sqlite (Node 22.16 or later). For other drivers, use .toSql().",
    );
  return {
    isInTransaction: () => (db.isTransaction ?? db.inTransaction) === true,
    exec: (script) => void db.exec(script),
    prepare: (sql) => prepare(db, sql),
  };
}
