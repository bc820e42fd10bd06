import { existsSync } from "node:fs";
import { DatabaseSync } from "node:sqlite";
import { DatabaseUnreachable, Failure, messageOf } from "../../../base/diagnostics.ts";
import type { Analyser, AnalyserOptions } from "../../../database/analyser.ts";
import { readVariables, verifyEntry } from "../../../database/analysis/verify.ts";
import { has } from "../../../model/compiled-query.ts";
import type { Entry } from "../../../model/whitelist/entry.ts";
import { listEntryVariants } from "../../../model/whitelist/entry-variants.ts";
import { findFileFaults } from "../../../relational/file-keys.ts";
import { findUnfilledColumns } from "../../../relational/pitfalls.ts";
import { dialect } from "../dialect/dialect.ts";
import { introspect, writeName } from "../introspect.ts";
import { findDatabaseFile } from "../location.ts";
import { namesPending } from "../migrate/history.ts";
import { loadSchema } from "../schema/load.ts";
import { naturalType } from "../values/types.ts";
import { applyAnnotations } from "./annotations.ts";
import { SqliteCatalog } from "./catalog.ts";
import { groupFragments } from "./group-fragments.ts";
import { analyseQuery, describeResult } from "./query-analysis.ts";
import { type AnalysedStatement, analyseVariants } from "./statements.ts";
import { loadParser } from "./syntax/parser.ts";
import { compileTables } from "./table-shapes.ts";
import { resolveType } from "./types.ts";

/** How long to wait while another process changes the schema. */
const BUSY_TIMEOUT_MS = 5000;

/** Analyses each variant from the entry alone, as the server would run it. Throws a `Problem`. */
export function analyseEntry(catalog: SqliteCatalog, entry: Entry): AnalysedStatement[][] {
  return analyseVariants(catalog, listEntryVariants(entry, dialect), readVariables(entry)).analysed;
}

/** What a type looks like to a client. Types of one kind can stand in for each other. */
function findJsonKind(type: string): string {
  if (type === "integer" || type === "real") return "number";
  return /^(boolean|blob|json|any)$/.test(type) ? type : "string";
}

export function createAnalyser(catalog: SqliteCatalog): Analyser {
  const { database } = catalog;
  return {
    dialect,
    assumedSetUp: [],
    resolveType: async (name) => resolveType(name),
    chooseType: async (shape) => naturalType(shape),
    groupFragments: (expansion, variables, at) => groupFragments(catalog, expansion, variables, at),
    analyse: async (variants, variables) => analyseQuery(catalog, variants, variables),
    verify: (entry) =>
      verifyEntry(entry, findJsonKind, async () => {
        const analysed = analyseEntry(catalog, entry);
        return {
          results: analysed.map((statements) =>
            statements.length > 0 ? describeResult(statements) : undefined,
          ),
          unfilled: analysed.flat().flatMap(({ tree }) => findUnfilledColumns(tree)),
        };
      }),
    introspect: async () => introspect(database),
    describeTables: async () => compileTables(catalog),
    listEnums: async () => [],
    findPending: async (schema) => namesPending(database, schema),
    close: async () => database.close(),
    async analyseDraft(variants, variables) {
      return (await import("../import/draft-analysis.ts")).analyseDraft(
        catalog,
        variants,
        variables,
      );
    },
    async findAuditFacts(entry, provided) {
      const { findFacts } = await import("../audit/facts.ts");
      return findFacts(catalog, entry, provided, () => analyseEntry(catalog, entry));
    },
    async listFileColumns() {
      return catalog.listRows().flatMap(({ name: table }) => {
        const isMarked = [...catalog.fileColumns].some((one) => one.startsWith(`${table}.`));
        const columns = isMarked ? (catalog.findTable(table)?.columns ?? []) : [];
        return columns
          .filter(({ name }) => catalog.fileColumns.has(`${table}.${name}`))
          .map(({ name }) => ({ table: writeName(table), column: writeName(name) }));
      });
    },
    async findHiddenKeys(entry) {
      const faults = findFileFaults(
        catalog,
        analyseEntry(catalog, entry),
        readVariables(entry),
        has(entry, "file"),
      );
      return faults
        .filter(({ code }) => code === "unmarked-file-column")
        .map(({ message }) => message);
    },
  };
}

function openLive(path: string): DatabaseSync {
  if (!existsSync(path))
    throw new DatabaseUnreachable(
      `There is no database at ${path}. Run squeal migrate to create it.`,
    );
  let database: DatabaseSync | undefined;
  try {
    database = new DatabaseSync(path, { readOnly: true, timeout: BUSY_TIMEOUT_MS });
    database.prepare("SELECT 1 FROM sqlite_schema");
    return database;
  } catch (error) {
    database?.close();
    throw new Failure(`Cannot read the database at ${path}: ${messageOf(error)}.`);
  }
}

export async function openCatalog({
  config,
  schema,
  connectionString,
}: AnalyserOptions): Promise<SqliteCatalog> {
  const parse = await loadParser();
  const database =
    connectionString === undefined
      ? loadSchema(schema)
      : openLive(findDatabaseFile(config.root, connectionString));
  try {
    const catalog = new SqliteCatalog(database, parse);
    await applyAnnotations(catalog, config, schema);
    return catalog;
  } catch (error) {
    database.close();
    throw error;
  }
}
