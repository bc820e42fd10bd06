import type { DatabaseSync } from "node:sqlite";
import { foldCase, isSignificant, keyword, type Token, wordsOf } from "../../../language/tokens.ts";
import type { Catalog, Column, Table } from "../../../relational/catalog.ts";
import { Inference } from "../../../relational/inference.ts";
import { resolve } from "../../../relational/resolve.ts";
import {
  type Expression,
  NotUnderstood,
  rangeOf,
  type Statement,
  selectOf,
} from "../../../relational/tree.ts";
import { UNKNOWN, type Value } from "../../../relational/value.ts";
import { lexer, tokenizeSql } from "../dialect/lexer.ts";
import { readDeclaredType } from "../values/types.ts";
import {
  type Definition,
  emptyDefinition,
  findLabels,
  readDefinition,
  refusesNull,
} from "./definitions.ts";
import { semantics } from "./functions.ts";
import {
  type ColumnRow,
  listColumns,
  listForeignKeys,
  listIndexes,
  listPrimaryKey,
  listTables,
  listTriggers,
  type SchemaRow,
} from "./pragmas.ts";
import type { Parse } from "./syntax/parser.ts";
import { readQuery, readStatement } from "./syntax/statements.ts";

const ROW_ID_NAMES = ["rowid", "oid", "_rowid_"];

/** The columns of `json_each` and `json_tree` that have a type. `?` says that it can be NULL. */
const JSON_TABLE_COLUMNS: Record<string, string> = {
  type: "text",
  id: "integer",
  parent: "integer?",
  fullkey: "text",
  path: "text",
  json: "json?",
  root: "text?",
};

/** Undefined if the parser or the resolver cannot follow. */
export function unlessNotUnderstood<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (error instanceof NotUnderstood) return undefined;
    throw error;
  }
}

/** The module of a virtual table, and the tokens of each of its arguments. */
export function readModule(sql: string | null): { module: string; args: Token[][] } {
  const tokens = tokenizeSql(sql ?? "").filter(isSignificant);
  const start = tokens.findIndex((token) => keyword(token) === "using") + 1;
  const args: Token[][] = [[]];
  for (const token of tokens.slice(start + 2, -1)) {
    if (keyword(token) === ",") args.push([]);
    else args.at(-1)?.push(token);
  }
  return { module: foldCase(tokens[start]?.name ?? ""), args };
}

/** A name in a module's arguments, which may be written as a string. */
export const readArgument = (token: Token | undefined): string =>
  token?.kind === "string" ? lexer.unquoteName(token.text) : (token?.name ?? "");

function describeVirtualColumn({ sql, name: table }: SchemaRow, row: ColumnRow): Value {
  const { module, args } = readModule(sql);
  if (module.startsWith("rtree") && row.type !== "")
    return { type: readDeclaredType(row.type), nullable: false };
  if (!/^fts[345]$/.test(module)) return UNKNOWN;
  if (row.hidden && row.name === "rank") return { type: "real", nullable: true };
  if (row.hidden && row.name === "docid") return { type: "integer", nullable: false };
  // An UNINDEXED column is not searched, and most often holds another table's key.
  const own = args.find(([first]) => foldCase(readArgument(first)) === foldCase(row.name));
  const isSearched = row.hidden ? row.name === table : keyword(own?.[1]) !== "unindexed";
  return isSearched ? { type: "text", nullable: true } : UNKNOWN;
}

/** The tables of one SQLite database. Each is read when a query first names it. */
export class SqliteCatalog implements Catalog {
  readonly findFunction = semantics.findFunction;
  readonly unify = semantics.unify;
  readonly foldName = foldCase;
  readonly database: DatabaseSync;
  /** The columns that are marked `-- @file`, each as `table.column`. */
  readonly fileColumns = new Set<string>();
  readonly parse: Parse;
  private readonly rows: Map<string, SchemaRow>;
  private readonly tables = new Map<string, Table | undefined>();

  constructor(database: DatabaseSync, parse: Parse) {
    this.database = database;
    this.parse = parse;
    this.rows = new Map(listTables(database).map((row) => [foldCase(row.name), row]));
  }

  listRows(): SchemaRow[] {
    return [...this.rows.values()];
  }

  findRow(name: string): SchemaRow | undefined {
    return this.rows.get(foldCase(name).replace(/^sqlite_master$/, "sqlite_schema"));
  }

  findTable(name: string): Table | undefined {
    const key = foldCase(name);
    if (this.tables.has(key)) return this.tables.get(key);
    const row = this.findRow(name);
    const columns = listColumns(this.database, name);
    if (columns.length === 0) return undefined;
    const table: Table = {
      name: row?.name ?? key,
      kind: row?.type === "shadow" ? "table" : (row?.type ?? "function"),
      columns: [],
      keys: [],
    };
    this.tables.set(key, table);
    if (!row) this.fillFunction(table, columns);
    else if (row.type === "view") this.fillView(table, row, columns);
    else this.fillTable(table, row, columns);
    return table;
  }

  /** A statement's tree, with its names not yet resolved. Undefined if it cannot be read. */
  readTree(sql: string): Statement | undefined {
    return unlessNotUnderstood(() => readStatement(this.parse(sql)));
  }

  /** The resolved tree of a statement that SQLite accepts. Undefined if it cannot be followed. */
  resolveTree(sql: string): Statement | undefined {
    return this.resolved(this.readTree(sql));
  }

  readDefinition({ sql, type }: SchemaRow): Definition {
    const read = (): Definition | undefined =>
      sql && type === "table" ? readDefinition(this.parse(sql)) : undefined;
    return unlessNotUnderstood(read) ?? emptyDefinition();
  }

  private resolved<Tree extends Statement>(tree: Tree | undefined): Tree | undefined {
    return unlessNotUnderstood(() => {
      if (tree) resolve(tree, this);
      return tree;
    });
  }

  private fillFunction(table: Table, rows: ColumnRow[]): void {
    const isJson = /^jsonb?_(each|tree)$/.test(table.name);
    table.columns = rows.map(({ name, hidden }) => {
      const type = (isJson ? JSON_TABLE_COLUMNS[name] : undefined) ?? "any?";
      const value = { type: type.replace("?", ""), nullable: type.endsWith("?") };
      return { name, value, isHidden: hidden === 1, isGenerated: false };
    });
    if (table.name === "json_each")
      table.itemColumn = table.columns.find(({ name }) => name === "value");
  }

  private fillView(table: Table, { sql }: SchemaRow, rows: ColumnRow[]): void {
    table.columns = rows.map(({ name }) => ({
      name,
      value: UNKNOWN,
      isHidden: false,
      isGenerated: false,
    }));
    const query = this.resolved(
      unlessNotUnderstood(() => readQuery(this.parse(sql ?? "").child("select"))),
    );
    const values = query ? new Inference(this, []).inferColumns(query) : [];
    if (values.length !== rows.length) return;
    table.query = query;
    for (const [index, column] of table.columns.entries()) column.value = values[index] ?? UNKNOWN;
  }

  private fillTable(table: Table, row: SchemaRow, rows: ColumnRow[]): void {
    const { database } = this;
    const definition = this.readDefinition(row);
    const indexes = listIndexes(database, row.name);
    const primaryKey = listPrimaryKey(rows);
    // Any other primary key has an index, and may be NULL unless it says NOT NULL.
    const hasRowIdKey =
      primaryKey.length === 1 &&
      row.type !== "virtual" &&
      indexes.every(({ origin }) => origin !== "pk");
    const addColumn = (column: Column): void => {
      column.value = {
        ...column.value,
        origin: { table, column },
        copies: [`${table.name}.${column.name}`],
      };
      table.columns.push(column);
    };
    for (const own of rows) {
      const isRowId = hasRowIdKey && own.pk === 1;
      const type = readDeclaredType(own.type);
      const nullable = !own.notnull && !isRowId && !refusesNull(definition, own.name);
      const stored = { type, nullable, literals: findLabels(definition, own.name, type) };
      addColumn({
        name: own.name,
        value: row.type === "virtual" ? describeVirtualColumn(row, own) : stored,
        isHidden: own.hidden === 1,
        isGenerated: own.hidden > 1,
        default: isRowId ? "value" : own.dflt_value === null ? undefined : "unknown",
        fallbackNames: isRowId ? ROW_ID_NAMES : undefined,
      });
    }
    if (!hasRowIdKey && !row.withoutRowId) {
      const value = { type: "integer", nullable: false };
      addColumn({
        name: "rowid",
        value,
        isHidden: true,
        isGenerated: false,
        default: "value",
        fallbackNames: ROW_ID_NAMES,
      });
    }
    const uniques = indexes.filter(({ unique, partial }) => unique && !partial);
    const rowIdKey = table.columns.flatMap(({ name, fallbackNames }) =>
      fallbackNames ? [[name]] : [],
    );
    table.keys = [...rowIdKey, ...uniques.map(({ columns }) => columns.map((name) => name ?? ""))];

    const triggers = listTriggers(database, row.name);
    const mentions = (sql: string | null, words: RegExp): boolean =>
      words.test(wordsOf(tokenizeSql(sql ?? "")));
    table.skipsRows =
      mentions(row.sql, /\bconflict ignore\b/) ||
      triggers.some((sql) =>
        mentions(sql, /\braise \( ignore\b|\bbefore\b.* (delete from|update \S+ set)\b/),
      );
    table.changesItself =
      triggers.length > 0 ||
      listForeignKeys(database, row.name).some(({ parent }) => parent === row.name);
    this.inferComputed(table, definition);
  }

  /** A default or a generated column is as certain as its expression. */
  private inferComputed(table: Table, { defaults, generated }: Definition): void {
    const infer = (expression: Expression | undefined): Value | undefined => {
      const from = rangeOf({ name: table.name, isStored: true });
      const select = expression && this.resolved(selectOf({ items: [{ expression }], from }));
      return select && new Inference(this, []).inferColumns(select)[0];
    };
    for (const column of table.columns) {
      const fallback = defaults.get(foldCase(column.name));
      // `DEFAULT word` is a string, and no column.
      const isWord = fallback?.kind === "name";
      if (isWord || infer(fallback)?.nullable === false) column.default = "value";
      if (infer(generated.get(foldCase(column.name)))?.nullable === false)
        column.value.nullable = false;
    }
  }
}
