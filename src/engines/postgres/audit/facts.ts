import { diagnosticsOf } from "../../../base/diagnostics.ts";
import type { Statement } from "../../../language/statements.ts";
import { keyword, variableName } from "../../../language/tokens.ts";
import type { Variant } from "../../../language/variants.ts";
import { findWritesInText } from "../../../language/writes.ts";
import type { Facts, Sometimes, VariantFacts } from "../../../model/audit/facts.ts";
import { findLostFilters } from "../../../model/audit/lost-filters.ts";
import {
  ANY_TABLE,
  type Entry,
  isFileField,
  isStepReference,
  type Parameter,
} from "../../../model/whitelist/entry.ts";
import { listEntryVariants } from "../../../model/whitelist/entry-variants.ts";
import type { AnalysisSession } from "../analysis/session.ts";
import type { AnalysedStatement } from "../analysis/statements.ts";
import { analyseEntry } from "../analysis/stored-entry.ts";
import { collect, outputsOf, type TreeNode } from "../analysis/tree/node.ts";
import { UNNAMED } from "../dialect/column-names.ts";
import { dialect } from "../dialect/dialect.ts";
import { isBounded, type Limits } from "./bounds.ts";
import { Frame, type Rows, type Unfolding } from "./frame.ts";
import { listInputs, Region, type Value } from "./model.ts";
import { Places } from "./places.ts";
import { findSecrets } from "./secrets.ts";
import { findUnfilteredWrites } from "./unfiltered.ts";
import { describeScan } from "./uses.ts";

/** A maximum this high is the Postgres type's own, and not one that the author chose. */
const NO_REAL_MAXIMUM = 2 ** 31 - 1;

interface Unfolded {
  unfolding: Unfolding;
  places: Places;
  rows: Rows;
  main: TreeNode | undefined;
}

/** Unfolds a variant's statements in turn, so that `{step.column}` means what its step returned. */
class VariantReader {
  readonly facts: VariantFacts = {
    uses: [],
    mentions: [],
    unfiltered: [],
    secrets: [],
    unbounded: [],
    opaque: [],
  };
  private readonly region = new Region();
  private readonly steps = new Map<string, Rows & { names: string[] }>();
  private readonly session: AnalysisSession;
  private readonly entry: Entry;
  private readonly variant: Variant;
  private readonly provided: ReadonlySet<string>;

  constructor(
    session: AnalysisSession,
    entry: Entry,
    variant: Variant,
    provided: ReadonlySet<string>,
  ) {
    this.provided = provided;
    this.session = session;
    this.entry = entry;
    this.variant = variant;
  }

  async read(analysed: AnalysedStatement[]): Promise<VariantFacts> {
    const all: Unfolded[] = [];
    for (const [index, one] of analysed.entries())
      all.push(await this.unfold(this.variant.statements[index] as Statement, one));
    const [last, described] = [all.at(-1), analysed.at(-1)];
    // An entry written by hand lists no columns, and returns whatever there is.
    const returned = last && this.entry.columns?.length !== 0 ? last.rows.columns : [];
    const results = returned.flatMap(listInputs);
    for (const { unfolding, places } of all) {
      for (const scan of unfolding.scans)
        this.facts.uses.push(describeScan(unfolding, scan, results, places.ofTable(scan.namedAs)));
      for (const [node, { relation }] of unfolding.mentions)
        this.facts.mentions.push({ table: relation.name, at: places.ofNode(node) });
      for (const name of unfolding.calls) this.facts.opaque.push({ name: `${name}()` });
    }
    if (!last?.main || !described || returned.length === 0) return this.facts;
    this.findSecrets(last, described);
    if (!isBounded(this.describeLimits(described), last.main))
      this.facts.unbounded.push({ at: last.places.start });
    return this.facts;
  }

  private describeLimits({ rendered }: AnalysedStatement): Limits {
    const nameOf = (node: TreeNode): string =>
      rendered.slots[node.int("paramid") - 1]?.variable ?? "";
    const parameterAt = (node: TreeNode): Parameter | undefined =>
      this.entry.parameters?.[nameOf(node)];
    return {
      catalog: this.session.catalog,
      mayBeNull: (node) =>
        parameterAt(node)?.schema.nullable === true && !this.variant.notNull.has(nameOf(node)),
      hasMaximum: (node) => {
        const { provided, schema } = parameterAt(node) ?? {};
        return (
          provided === true ||
          schema?.enum !== undefined ||
          Number(schema?.maximum) < NO_REAL_MAXIMUM
        );
      },
    };
  }

  private parameter(name: string, at: number): Value {
    if (this.provided.has(name)) return { origin: { kind: "provided", name } };
    const [stepName = "", column = ""] = name.split(".");
    // A caller names a file and gives its type, but its key is random.
    const isOfFile = isFileField(this.entry, name) && column !== "key";
    if (!isStepReference(name) || isOfFile) return { origin: { kind: "caller", name, at } };
    const step = this.steps.get(stepName);
    return step?.columns[step.names.indexOf(column)] ?? {};
  }

  private async unfold(statement: Statement, analysed: AnalysedStatement): Promise<Unfolded> {
    const { queries, rendered, columns } = analysed;
    const places = new Places(statement.tokens, rendered);
    const unfolding: Unfolding = {
      catalog: this.session.catalog,
      tables: await this.session.catalog.listTables(),
      region: this.region,
      parameter: (node) =>
        this.parameter(
          rendered.slots[node.int("paramid") - 1]?.variable ?? "",
          places.ofNode(node),
        ),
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
    const unfolded = runnable.map((query) =>
      new Frame(unfolding, query, this.region, { judged: true }).unfold(),
    );
    const main = queries.find((query) => query.flag("canSetTag") && runnable.includes(query));
    const rows = (main && unfolded[runnable.indexOf(main)]) ?? { columns: [] };
    if (!main) this.readUtility(statement, queries);
    this.findUnfiltered(statement, analysed);

    const step = statement.step?.name;
    if (step)
      this.steps.set(step, {
        ...rows,
        names: columns.map(({ name }) => name.replace(/[!?]$/, "")),
      });
    // A step that is referred to must find its row, or everything rolls back.
    const isReferredTo = this.variant.statements
      .flatMap(({ tokens }) => tokens)
      .some((token) => token.kind === "variable" && variableName(token).startsWith(`${step}.`));
    if (step && isReferredTo && rows.region) this.region.implies.push(rows.region);
    return { unfolding, places, rows, main };
  }

  private readUtility({ tokens: [verb] }: Statement, queries: TreeNode[]): void {
    if (keyword(verb) !== "truncate") {
      const [call] = collect(queries, (node) => node.tag === "FUNCEXPR");
      const procedure =
        keyword(verb) === "call" && call && this.session.catalog.functionAt(call)?.name;
      this.facts.opaque.push({ name: procedure ? `${procedure}()` : verb.text.toUpperCase() });
      return;
    }
    // Postgres 14 and 15 print no tree for it.
    const named = collect(queries, (node) => node.tag === "RANGEVAR").map((node) =>
      [node.text("schemaname").replace(/^public$/, ""), node.text("relname")]
        .filter(Boolean)
        .join("."),
    );
    for (const table of named.length > 0 ? named : [ANY_TABLE])
      this.facts.unfiltered.push({ action: "truncate", table, at: verb.start });
  }

  private findUnfiltered({ tokens }: Statement, analysed: AnalysedStatement): void {
    const writes = findWritesInText(tokens);
    const around = {
      ...this.describeLimits(analysed),
      allHaveWhere: writes.every(({ filtered }) => filtered),
    };
    for (const { action, table } of findUnfilteredWrites(around, analysed.queries)) {
      const alike = writes.filter(({ verb }) => keyword(verb) === action);
      const verb = (alike.find(({ filtered }) => !filtered) ?? alike[0])?.verb ?? tokens[0];
      this.facts.unfiltered.push({ action, table, at: verb.start });
    }
  }

  private findSecrets(
    { unfolding, places, rows, main }: Unfolded,
    { columns }: AnalysedStatement,
  ): void {
    const expressions = main ? outputsOf(main) : [];
    for (const [index, value] of rows.columns.entries()) {
      const name = columns[index]?.name ?? "";
      const place = { output: name === UNNAMED ? "" : name, at: places.ofNode(expressions[index]) };
      this.facts.secrets.push(
        ...findSecrets(unfolding, value).map((secret) => ({ ...secret, ...place })),
      );
    }
  }
}

/** Each fact once. */
function merge<Fact>(variants: Variant[], lists: Fact[][]): Sometimes<Fact>[] {
  const all = lists.flatMap((facts, index) =>
    facts.map((fact) => ({ fact, variant: variants[index] as Variant })),
  );
  return [...Map.groupBy(all, ({ fact }) => JSON.stringify(fact)).values()].map((alike) => {
    const { fact, variant } = alike[0] as (typeof all)[number];
    return {
      ...fact,
      when: new Set(alike.map((one) => one.variant)).size === variants.length ? "" : variant.when,
    };
  });
}

export async function findFacts(
  session: AnalysisSession,
  entry: Entry,
  provided: ReadonlySet<string>,
): Promise<Facts> {
  try {
    const analysed = await analyseEntry(session, entry);
    const variants = listEntryVariants(entry, dialect);
    const each: VariantFacts[] = [];
    for (const [index, variant] of variants.entries())
      each.push(
        await new VariantReader(session, entry, variant, provided).read(analysed[index] ?? []),
      );
    const merged = <Fact>(pick: (facts: VariantFacts) => Fact[]): Sometimes<Fact>[] =>
      merge(variants, each.map(pick));
    const lost = findLostFilters(
      variants.map(({ when }, index) => ({ when, uses: each[index]?.uses ?? [] })),
    );
    return {
      uses: merged(({ uses }) => uses),
      mentions: merged(({ mentions }) => mentions),
      lostFilters: merge(variants, lost),
      unfiltered: merged(({ unfiltered }) => unfiltered),
      secrets: merged(({ secrets }) => secrets),
      unbounded: merged(({ unbounded }) => unbounded),
      opaque: merged(({ opaque }) => opaque),
    };
  } catch (error) {
    const fault = diagnosticsOf(error)
      .map(({ message }) => message)
      .join("; ");
    return {
      uses: [],
      mentions: [],
      lostFilters: [],
      unfiltered: [],
      secrets: [],
      unbounded: [],
      opaque: [],
      fault,
    };
  }
}
