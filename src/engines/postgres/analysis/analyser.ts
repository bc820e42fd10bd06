import type { Analyser, AnalyserOptions } from "../../../database/analyser.ts";
import { readVariables } from "../../../database/analysis/verify.ts";
import { has } from "../../../model/compiled-query.ts";
import { dialect } from "../dialect/dialect.ts";
import { quoteIdentifier } from "../dialect/names.ts";
import { naturalType } from "../dialect/type-names.ts";
import { introspect, queryEnums } from "../introspect.ts";
import { namesPending } from "../migrate/history-table.ts";
import { resolveType } from "./column-shape.ts";
import { findFileFaults } from "./file-keys.ts";
import { groupFragments } from "./group-fragments.ts";
import { explainByGaps } from "./missing-extensions.ts";
import { analyseQuery } from "./query-analysis.ts";
import { openEmbedded, openLive } from "./schema.ts";
import type { AnalysisSession } from "./session.ts";
import { analyseEntry } from "./stored-entry.ts";
import { compileTables } from "./table-shapes.ts";
import { verifyEntry } from "./verify.ts";

export function createAnalyser(session: AnalysisSession): Analyser {
  const { database, catalog, gaps, setUp = [] } = session;
  return {
    dialect,
    assumedSetUp: setUp,
    resolveType: (name) => resolveType(catalog, name),
    async chooseType(shape) {
      const name = naturalType(shape);
      // Inference finds a type by its name only once the catalog has fetched it.
      await catalog.typeNamed(name);
      return name;
    },
    groupFragments: (expansion, variables, at) => groupFragments(session, expansion, variables, at),
    analyse: (variants, variables, at) => analyseQuery(session, variants, variables, at),
    verify: (entry) => verifyEntry(session, entry),
    introspect: () => introspect(database),
    describeTables: () => compileTables(session),
    listEnums: () => queryEnums(database),
    findPending: (schema) => namesPending(database, schema),
    close: () => database.close(),
    explainError: (diagnostic) => explainByGaps(gaps, diagnostic),
    async findAuditFacts(entry, provided) {
      const { findFacts } = await import("../audit/facts.ts");
      return findFacts(session, entry, provided);
    },
    async listFileColumns() {
      const tables = await catalog.listTables();
      return [...catalog.fileColumns.values()].map(({ relation, column }) => ({
        table: tables.find(({ oid }) => oid === relation)?.qualified ?? "",
        column: quoteIdentifier(column),
      }));
    },
    async findHiddenKeys(entry) {
      const analysed = await analyseEntry(session, entry);
      const faults = findFileFaults(catalog, analysed, readVariables(entry), has(entry, "file"));
      return faults
        .filter(({ code }) => code === "unmarked-file-column")
        .map(({ message }) => message);
    },
    async analyseDraft(variants, variables) {
      const { analyseDraft } = await import("../import/draft-analysis.ts");
      return analyseDraft(session, variants, variables);
    },
  };
}

export async function openAnalyser(options: AnalyserOptions): Promise<Analyser> {
  const { config, schema, connectionString, snapshots } = options;
  const session =
    connectionString === undefined
      ? await openEmbedded(config, schema, snapshots)
      : await openLive(config, schema, connectionString);
  return createAnalyser(session);
}
