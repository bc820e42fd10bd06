import type { Content, Relation } from "../../../database/audit/model.ts";
import { foldCase, keyword } from "../../../language/tokens.ts";
import type {
  AuditCatalog,
  Mirror,
  UniqueKey,
  ViewTrigger,
} from "../../../relational/audit/catalog.ts";
import type { Column, Table } from "../../../relational/catalog.ts";
import { resolve } from "../../../relational/resolve.ts";
import { listNodes, type Query, rangeOf, selectOf, type Write } from "../../../relational/tree.ts";
import {
  readArgument,
  readModule,
  type SqliteCatalog,
  unlessNotUnderstood,
} from "../analysis/catalog.ts";
import { type Definition, emptyDefinition } from "../analysis/definitions.ts";
import { listForeignKeys, listIndexes, listTriggers } from "../analysis/pragmas.ts";
import { readStatement } from "../analysis/syntax/statements.ts";

const printKey = (columns: string[]): string => JSON.stringify(columns.map(foldCase).sort());

/** What the audit asks about a SQLite database. */
export class SqliteAuditCatalog implements AuditCatalog {
  readonly foldName = foldCase;
  readonly takesNegativeLimit = true;
  readonly findFunction: AuditCatalog["findFunction"];
  readonly tables: AuditCatalog["tables"];
  private readonly catalog: SqliteCatalog;
  private readonly relations = new Map<Table, Relation>();
  private readonly definitions = new Map<Table, Definition>();
  private readonly tableTriggers: string[];

  constructor(catalog: SqliteCatalog) {
    this.catalog = catalog;
    this.findFunction = catalog.findFunction;
    this.tables = catalog.listRows().map(({ name }) => ({ name: foldCase(name), label: name }));
    this.tableTriggers = catalog.database
      .prepare("SELECT name, tbl_name FROM sqlite_schema WHERE type = 'trigger' ORDER BY name")
      .all()
      .filter((row) => catalog.findRow(String(row.tbl_name))?.type !== "view")
      .map(({ name }) => String(name));
  }

  /** Those of some names that are of triggers on tables. */
  listTableTriggers(names: ReadonlySet<string>): string[] {
    return this.tableTriggers.filter((name) => names.has(name));
  }

  findTable(name: string): Table | undefined {
    return this.catalog.findTable(name);
  }

  describe(table: Table): Relation {
    const known = this.relations.get(table);
    if (known) return known;
    const { name, keys } = table;
    const foreignKeys = listForeignKeys(this.catalog.database, name);
    const referringColumns = foreignKeys.flatMap(({ columns }) => columns);
    const relation = { name, keys, foreignKeys, referringColumns };
    this.relations.set(table, relation);
    return relation;
  }

  classifyType(type: string): Content {
    if (/^(boolean|real|date|time.*)$/.test(type)) return "other";
    return /^(integer|bigint|decimal)$/.test(type) ? "number" : "text";
  }

  listUniqueKeys(table: Table): UniqueKey[] {
    const rowId = table.columns
      .filter(({ fallbackNames }) => fallbackNames)
      .map(({ name }) => [name]);
    const indexes = listIndexes(this.catalog.database, table.name)
      .filter(({ unique }) => unique)
      .map(({ columns }) => columns.map((name) => name ?? ""));
    const replacing = this.readDefinition(table).replacingKeys.map(printKey);
    return [...rowId, ...indexes].map((columns) => ({
      columns,
      replaces: replacing.includes(printKey(columns)),
    }));
  }

  startsUnique(table: Table, column: Column): boolean {
    if (column.fallbackNames) return true;
    if (!column.default) return !column.isGenerated;
    const fallback = this.readDefinition(table).defaults.get(foldCase(column.name));
    if (fallback?.kind === "constant") return fallback.value === null;
    return (
      fallback?.kind === "call" &&
      listNodes(fallback).some((node) => node.kind === "call" && node.name === "randomblob")
    );
  }

  findGenerator(table: Table, { name }: Column): Query | undefined {
    const expression = this.readDefinition(table).generated.get(foldCase(name));
    if (!expression) return undefined;
    const select = selectOf({
      items: [{ expression }],
      from: rangeOf({ name: table.name, isStored: true }),
    });
    return unlessNotUnderstood(() => {
      resolve(select, this.catalog);
      return select;
    });
  }

  /** A full-text index with `content=notes` has the columns of `notes`, under the same names. */
  findMirror(index: Table): Mirror | undefined {
    const { module, args } = readModule(this.catalog.findRow(index.name)?.sql ?? null);
    const readOption = (name: string): string =>
      readArgument(
        args.find(([key, equals]) => keyword(key) === name && keyword(equals) === "=")?.[2],
      );
    const table = /^fts[45]$/.test(module) ? this.findTable(readOption("content")) : undefined;
    if (table?.kind !== "table") return undefined;
    const findColumn = (name: string): Column | undefined =>
      table.columns.find((column) => foldCase(column.name) === foldCase(name));
    const rowId =
      findColumn(readOption("content_rowid")) ??
      table.columns.find(({ fallbackNames }) => fallbackNames);
    const columns = index.columns.map(({ name, isHidden, fallbackNames }) => {
      if (!isHidden) return findColumn(name);
      return fallbackNames || name === "docid" ? rowId : undefined;
    });
    return { table, columns };
  }

  listViewTriggers(view: Table, verb: string, columns: Column[]): ViewTrigger[] {
    const { catalog } = this;
    const oldRow = rangeOf({ name: view.name, isStored: true, alias: "old" });
    const newRow = rangeOf({ name: view.name, isStored: true, alias: "new" });
    const rows = selectOf({ from: { kind: "join", type: "inner", left: oldRow, right: newRow } });
    resolve(rows, catalog);
    const set = columns.map(({ name }) => foldCase(name));
    const readWrites = (sql: string): Write[] => {
      const trigger = catalog.parse(sql);
      const event = trigger.child("event");
      const watched = event.list("columns").map((column) => foldCase(column.text("column") ?? ""));
      if (foldCase(event.text("event_type") ?? "") !== verb) return [];
      if (watched.length > 0 && !watched.some((name) => set.includes(name))) return [];
      // A trigger's SELECT can only raise an error.
      const steps = trigger
        .list("body")
        .filter(({ type }) => /^(Insert|Update|Delete)Stmt$/.test(type));
      const writes = steps.map(readStatement).filter((step) => step.kind === "write");
      for (const write of writes) resolve(write, catalog, rows);
      return writes;
    };
    return listTriggers(catalog.database, view.name).map((sql) => ({
      oldRow,
      newRow,
      writes: unlessNotUnderstood(() => readWrites(sql)),
    }));
  }

  private readDefinition(table: Table): Definition {
    const row = this.catalog.findRow(table.name);
    const definition =
      this.definitions.get(table) ?? (row ? this.catalog.readDefinition(row) : emptyDefinition());
    this.definitions.set(table, definition);
    return definition;
  }
}
