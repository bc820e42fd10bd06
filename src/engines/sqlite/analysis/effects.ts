import { constants } from "node:sqlite";
import type { TableDependencies } from "../../../database/analyser.ts";
import { foldCase, keyword, wordsOf } from "../../../language/tokens.ts";
import { ANY_TABLE } from "../../../model/whitelist/entry.ts";
import { listNodes } from "../../../relational/tree.ts";
import { tokenizeSql } from "../dialect/lexer.ts";
import { findRefused } from "../driver/authorizer.ts";
import { listNamedConstraints } from "../driver/constraint-names.ts";
import { readArgument, readModule, type SqliteCatalog } from "./catalog.ts";
import { listIndexes, mapRootPages } from "./pragmas.ts";
import type { PreparedStatement } from "./prepare.ts";

/** What SQLite's authorizer is asked while a statement compiles, with its views, triggers and cascades. */
export interface Effects {
  reads: Set<string>;
  writes: Set<string>;
  functions: Set<string>;
  firesTriggers: boolean;
  /** Something in it that the server would refuse to run. */
  refused?: string;
  /** The triggers, views and CTEs that it runs. */
  within: Set<string>;
}

const { SQLITE_READ, SQLITE_INSERT, SQLITE_UPDATE, SQLITE_DELETE, SQLITE_FUNCTION } = constants;
const ROW_WRITES = [SQLITE_INSERT, SQLITE_UPDATE, SQLITE_DELETE];
const HARMLESS = [constants.SQLITE_SELECT, constants.SQLITE_RECURSIVE];

/** The statement must have been prepared once, since a virtual table runs SQL when it first opens. */
export function findEffects(catalog: SqliteCatalog, sql: string): Effects {
  const { database } = catalog;
  const effects: Effects = {
    reads: new Set(),
    writes: new Set(),
    functions: new Set(),
    firesTriggers: false,
    within: new Set(),
  };
  database.setAuthorizer((action, table, detail, schema, inside) => {
    effects.refused ??= findRefused(action, table, detail, schema);
    // A function such as `pragma_optimize` asks the authorizer only once it runs.
    const [, pragma] = (action === SQLITE_READ && /^pragma_(.*)/i.exec(table ?? "")) || [];
    if (pragma && !catalog.findRow(table ?? ""))
      effects.refused ??= findRefused(constants.SQLITE_PRAGMA, pragma, "", null);
    if (inside !== null) effects.within.add(inside);
    if (action === SQLITE_READ) effects.reads.add(table ?? "");
    else if (action === SQLITE_FUNCTION) effects.functions.add(foldCase(detail ?? ""));
    else if (ROW_WRITES.includes(action)) {
      effects.writes.add(table ?? ANY_TABLE);
      effects.firesTriggers ||= inside !== null;
    } else if (!HARMLESS.includes(action)) effects.writes.add(ANY_TABLE);
    return constants.SQLITE_OK;
  });
  try {
    database.prepare(sql);
  } finally {
    database.setAuthorizer(null);
  }
  return effects;
}

/** The authorizer is not asked about a table of which only a USING column is read. */
function listRead(
  catalog: SqliteCatalog,
  { sql, effects, tree, tokens }: PreparedStatement,
): string[] {
  if (tree) {
    const tables = listNodes(tree).flatMap((node) => (node.kind === "range" && node.table) || []);
    if (tables.every(({ kind, query }) => kind !== "view" || query))
      return [...effects.reads, ...tables.map(({ name }) => name)];
  }
  const pages = mapRootPages(catalog.database);
  const opened = catalog.database
    .prepare(`EXPLAIN ${sql}`)
    .all()
    .flatMap(
      ({ opcode, p2 }) =>
        (/^(OpenRead|ReopenIdx)$/.test(String(opcode)) && pages.get(Number(p2))) || [],
    );
  const virtual = tokens.flatMap(({ name = "" }) =>
    catalog.findRow(name)?.type === "virtual" ? name : [],
  );
  return [...effects.reads, ...opened, ...virtual];
}

/** The stored tables behind a name that a statement reads. A view or a CTE has none of its own. */
function listBehind(catalog: SqliteCatalog, name: string): string[] {
  const row = catalog.findRow(name);
  if (!row) return /^(dbstat$|pragma_)/i.test(name) ? [ANY_TABLE] : [];
  if (row.type === "view") return [];
  if (row.type === "shadow" || row.name.startsWith("sqlite_")) return [ANY_TABLE];
  if (row.type === "table") return [row.name];
  const { module, args } = readModule(row.sql);
  if (!/^(fts[345]|rtree.*|geopoly)$/.test(module)) return [ANY_TABLE];
  // A full-text index may take its text from another table, or from a view.
  const option = args.find(
    ([key, equals]) => keyword(key) === "content" && keyword(equals) === "=",
  );
  const content = catalog.findRow(readArgument(option?.[2]));
  return content ? [row.name, content.type === "table" ? content.name : ANY_TABLE] : [row.name];
}

/** The constraints that an error can name. SQLite does not say which foreign key has failed. */
function listConstraints(catalog: SqliteCatalog, name: string): string[] {
  const row = catalog.findRow(name);
  if (row?.type !== "table") return [];
  const indexes = listIndexes(catalog.database, name).filter(
    ({ unique, origin }) => unique && origin === "c",
  );
  const named = listNamedConstraints(row.sql ?? "").filter(({ kind }) =>
    /^(unique|primary|check)$/.test(kind),
  );
  return [...named, ...indexes].map((one) => one.name);
}

/** An insert that neither ends its transaction on a conflict nor asks what the connection did before. */
function onlyAddsRows(
  catalog: SqliteCatalog,
  { tree, effects, tokens }: PreparedStatement,
): boolean {
  if (tree?.kind !== "write" || tree.table?.kind !== "table" || effects.firesTriggers) return false;
  const definition = tokenizeSql(catalog.findRow(tree.name)?.sql ?? "");
  return (
    tree.clauses.every(({ verb }) => verb === "insert") &&
    !tree.table.changesItself &&
    ![...effects.functions].some((name) => /changes|last_insert_rowid/.test(name)) &&
    !/\b(or|conflict|^) ?(rollback|fail|replace)\b|\bdeferred\b/.test(
      wordsOf([...tokens, ...definition]),
    )
  );
}

const sorted = (names: string[]): string[] =>
  names.includes(ANY_TABLE) ? [ANY_TABLE] : [...new Set(names)].sort();

export function findDependencies(
  catalog: SqliteCatalog,
  statements: PreparedStatement[],
): TableDependencies {
  const written = statements.flatMap(({ effects }) => [...effects.writes]);
  if (written.length === 0) {
    const read = statements.flatMap((statement) => listRead(catalog, statement));
    return {
      tables: sorted(read.flatMap((name) => listBehind(catalog, name))),
      sharing: { repeatable: true },
    };
  }
  const tables = sorted(
    written.flatMap((name) => {
      const row = catalog.findRow(name);
      if (row?.type === "view") return [];
      return row && row.type !== "shadow" ? row.name : ANY_TABLE;
    }),
  );
  const onlyAdds = statements.every((statement) => onlyAddsRows(catalog, statement));
  return {
    tables,
    constraints: tables.includes(ANY_TABLE)
      ? undefined
      : sorted(tables.flatMap((name) => listConstraints(catalog, name))),
    // Nothing that SQLite runs can act outside its transaction.
    sharing: onlyAdds ? { repeatable: true, sharesCommit: true } : { repeatable: true },
  };
}
