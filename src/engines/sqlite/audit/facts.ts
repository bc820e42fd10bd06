import { describeFault, mergeVariants } from "../../../database/audit/merge.ts";
import { VariantReader } from "../../../database/audit/variant-reader.ts";
import type { Facts } from "../../../model/audit/facts.ts";
import type { Entry } from "../../../model/whitelist/entry.ts";
import { listEntryVariants } from "../../../model/whitelist/entry-variants.ts";
import { unfoldStatement } from "../../../relational/audit/facts.ts";
import type { SqliteCatalog } from "../analysis/catalog.ts";
import type { AnalysedStatement } from "../analysis/statements.ts";
import { dialect } from "../dialect/dialect.ts";
import { SqliteAuditCatalog } from "./catalog.ts";

/** One for all of a project's queries, so that each table is read once. */
const catalogs = new WeakMap<SqliteCatalog, SqliteAuditCatalog>();

export function findFacts(
  source: SqliteCatalog,
  entry: Entry,
  provided: ReadonlySet<string>,
  analyse: () => AnalysedStatement[][],
): Facts {
  const catalog = catalogs.get(source) ?? new SqliteAuditCatalog(source);
  catalogs.set(source, catalog);
  try {
    const analysed = analyse();
    const variants = listEntryVariants(entry, dialect);
    const each = variants.map((variant, index) => {
      const reader = new VariantReader(entry, variant, provided);
      for (const statement of analysed[index] ?? []) {
        const triggers = catalog.listTableTriggers(statement.effects.within);
        reader.add(unfoldStatement(catalog, reader, statement, triggers));
      }
      return reader.listFacts();
    });
    return mergeVariants(variants, each);
  } catch (error) {
    return describeFault(error);
  }
}
