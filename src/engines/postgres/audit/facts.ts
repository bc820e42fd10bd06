import { describeFault, mergeVariants } from "../../../database/audit/merge.ts";
import { type ColumnOrigin, Region, type Value } from "../../../database/audit/model.ts";
import { type UnfoldedStatement, VariantReader } from "../../../database/audit/variant-reader.ts";
import type { Statement } from "../../../language/statements.ts";
import { keyword } from "../../../language/tokens.ts";
import { findWritesInText } from "../../../language/writes.ts";
import type { Facts } from "../../../model/audit/facts.ts";
import { ANY_TABLE, type Entry } from "../../../model/whitelist/entry.ts";
import { listEntryVariants } from "../../../model/whitelist/entry-variants.ts";
import type { Catalog } from "../analysis/catalog.ts";
import type { AnalysisSession } from "../analysis/session.ts";
import type { AnalysedStatement } from "../analysis/statements.ts";
import { analyseEntry } from "../analysis/stored-entry.ts";
import { collect, outputsOf, type TreeNode } from "../analysis/tree/node.ts";
import { UNNAMED } from "../dialect/column-names.ts";
import { dialect } from "../dialect/dialect.ts";
import { isBounded, type Limits } from "./bounds.ts";
import { Frame, type Unfolding } from "./frame.ts";
import { Relations } from "./relations.ts";
import { findUnfilteredWrites } from "./unfiltered.ts";

/** A node's offset in the entry's text. Postgres counts bytes. */
function locate(
  { tokens: [first] }: Statement,
  { rendered }: AnalysedStatement,
  node: TreeNode | undefined,
): number {
  const location = collect(node, (one) => one.int("location") >= 0)[0]?.int("location");
  if (location === undefined) return first.start;
  const before = Buffer.from(rendered.text).toString("utf8", 0, location);
  return (rendered.tokenAt(before.length) ?? first).start;
}

function findStoredFrom(statement: Unfolding, { scan, name }: ColumnOrigin): Value | undefined {
  const relation = statement.relations.findSource(scan.relation);
  const column = relation?.columns.find((one) => one.name === name);
  const query = relation?.kind === "m" ? relation.definition : column?.generatedBy;
  if (!relation || !query || !column) return undefined;
  // The statement itself does not run this query.
  const apart: Unfolding = {
    ...statement,
    scans: [],
    mentions: [],
    comparisons: [],
    calls: new Set(),
  };
  const { columns } = new Frame(apart, query, new Region(), { judged: false }).unfold();
  return columns[relation.kind === "m" ? column.number - 1 : 0];
}

/** What a statement that is no query does, such as a TRUNCATE or a CALL. */
function readUtility(
  catalog: Catalog,
  { tokens: [verb] }: Statement,
  queries: TreeNode[],
): Partial<Pick<UnfoldedStatement, "opaque" | "unfiltered">> {
  if (keyword(verb) !== "truncate") {
    const [call] = collect(queries, (node) => node.tag === "FUNCEXPR");
    const procedure = keyword(verb) === "call" && call && catalog.functionAt(call)?.name;
    return { opaque: [{ name: procedure ? `${procedure}()` : verb.text.toUpperCase() }] };
  }
  // Postgres 14 and 15 print no tree for it.
  const named = collect(queries, (node) => node.tag === "RANGEVAR").map((node) =>
    [node.text("schemaname").replace(/^public$/, ""), node.text("relname")]
      .filter(Boolean)
      .join("."),
  );
  const tables = named.length > 0 ? named : [ANY_TABLE];
  return { unfiltered: tables.map((table) => ({ action: "truncate", table })) };
}

function unfoldStatement(
  { catalog, tables, relations }: Pick<Unfolding, "catalog" | "tables" | "relations">,
  reader: VariantReader,
  text: Statement,
  analysed: AnalysedStatement,
): UnfoldedStatement {
  const { queries, rendered, columns } = analysed;
  const findVariable = (node: TreeNode): string =>
    rendered.slots[node.int("paramid") - 1]?.variable ?? "";
  const unfolding: Unfolding = {
    catalog,
    tables,
    relations,
    region: reader.region,
    parameter: (node) => reader.readVariable(findVariable(node), locate(text, analysed, node)),
    findStoredFrom: (column) => findStoredFrom(unfolding, column),
    scans: [],
    mentions: [],
    comparisons: [],
    calls: new Set(),
    cteCopies: 0,
  };
  // EXPLAIN ANALYZE and CREATE TABLE AS run the query inside them.
  const runnable = queries.flatMap((query) =>
    query.has("utilityStmt") ? (query.child("utilityStmt")?.child("query") ?? []) : query,
  );
  const results = runnable.map((query) =>
    new Frame(unfolding, query, reader.region, { judged: true }).unfold(),
  );
  const main = queries.find((query) => query.flag("canSetTag") && runnable.includes(query));
  const { opaque = [], unfiltered = [] } = main ? {} : readUtility(catalog, text, queries);
  const limits: Limits = {
    catalog,
    mayBeNull: (node) => reader.mayBeNull(findVariable(node)),
    hasMaximum: (node) => reader.hasMaximum(findVariable(node)),
  };
  const allHaveWhere = findWritesInText(text.tokens).every(({ filtered }) => filtered);
  const expressions = main ? outputsOf(main) : [];
  return {
    text,
    unfolded: unfolding,
    rows: (main && results[runnable.indexOf(main)]) ?? { columns: [] },
    mentions: unfolding.mentions.map(([node, { relation }]) => ({
      table: relation.name,
      at: locate(text, analysed, node),
    })),
    opaque: [...opaque, ...[...unfolding.calls].map((name) => ({ name: `${name}()` }))],
    unfiltered: [...unfiltered, ...findUnfilteredWrites({ ...limits, allHaveWhere }, queries)],
    listOutputs: () =>
      columns.map(({ name }, index) => ({
        name: name === UNNAMED ? "" : name,
        at: locate(text, analysed, expressions[index]),
      })),
    isBounded: () => !main || isBounded(limits, main),
    // The lexer has already folded the names that are not quoted.
    foldName: (name) => name,
  };
}

export async function findFacts(
  session: AnalysisSession,
  entry: Entry,
  provided: ReadonlySet<string>,
): Promise<Facts> {
  try {
    const analysed = await analyseEntry(session, entry);
    const variants = listEntryVariants(entry, dialect);
    const tables = await session.catalog.listTables();
    const schema = { catalog: session.catalog, tables, relations: new Relations(tables) };
    const each = variants.map((variant, index) => {
      const reader = new VariantReader(entry, variant, provided);
      for (const [position, one] of (analysed[index] ?? []).entries())
        reader.add(unfoldStatement(schema, reader, variant.statements[position] as Statement, one));
      return reader.listFacts();
    });
    return mergeVariants(variants, each);
  } catch (error) {
    return describeFault(error);
  }
}
