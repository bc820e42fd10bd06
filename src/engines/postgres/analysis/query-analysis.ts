import type { Span } from "../../../base/source-file.ts";
import type {
  QueryAnalysis,
  SlotAnalysis,
  TableDependencies,
  VariableUse,
  VariantResult,
} from "../../../database/analyser.ts";
import type { Slot } from "../../../language/render.ts";
import type { Variant } from "../../../language/variants.ts";
import type { Variables } from "../../../model/variable.ts";
import { ANY_TABLE } from "../../../model/whitelist/entry.ts";
import { builtInType } from "../../../shapes/declared.ts";
import { narrow } from "../../../shapes/narrow.ts";
import type { Shape } from "../../../shapes/shape.ts";
import { listUses, type Use } from "./bindings.ts";
import { boundShape } from "./bound-shape.ts";
import type { Catalog } from "./catalog.ts";
import { inputShape } from "./column-shape.ts";
import { findDomainConstraints } from "./domain-constraints.ts";
import { findEffects } from "./effects.ts";
import { findFileFaults, isStoredPerRow } from "./file-keys.ts";
import { alwaysHasRow } from "./inference/row-counts.ts";
import { findColumnsFor, listMeetings } from "./met-columns.ts";
import { requireNoGaps } from "./missing-extensions.ts";
import { listOccurrences } from "./parameters/occurrences.ts";
import type { ParameterTypes } from "./parameters/parameter-types.ts";
import { isInteger } from "./parameters/wanted-types.ts";
import { findPitfalls } from "./pitfalls.ts";
import { toResultColumn } from "./result.ts";
import { planStatements } from "./server-plan.ts";
import type { AnalysisSession } from "./session.ts";
import { findSharing } from "./sharing.ts";
import { type AnalysedStatement, analyseVariants } from "./statements.ts";
import { findOwnQuery } from "./tree/bind.ts";
import type { TreeNode } from "./tree/node.ts";

// Turns what is known from Postgres's trees into the `QueryAnalysis` that the compiler reads.

const SAFE_INTEGER = builtInType("int");

function toVariableUse(use: Use): VariableUse {
  if (use.kind !== "stored") return use;
  const { kind, column, shape, unnested } = use;
  return {
    kind,
    column,
    shape: unnested ? { type: "array", items: { ...shape, nullable: true } } : shape,
  };
}

function describeVariable(types: ParameterTypes, name: string, uses: Use[]): SlotAnalysis {
  const { catalog } = types;
  const occurrences = Object.keys(types.findBinding(name).useTypes ?? {}).map(Number);
  const ofUses = occurrences.map((occurrence) => types.findTypeAt({ variable: name, occurrence }));
  const [first, ...others] = [types.findType(name), ...ofUses].flatMap((type) =>
    type ? boundShape(inputShape(catalog, type), type) : [],
  );
  // One value is sent for every occurrence, so it must suit the types of them all.
  const suitBoth = (left: Shape, right: Shape): Shape =>
    narrow(left, right) ?? narrow(right, left) ?? left;
  return { shape: first && others.reduce(suitBoth, first), uses: uses.map(toVariableUse) };
}

function describeField(types: ParameterTypes, slot: Slot, uses: Use[]): SlotAnalysis {
  const { catalog } = types;
  const typeName = types.findField(slot)?.type ?? "";
  const type = catalog.types.named(typeName);
  const isTextField = /^(text|varchar)$/.test(typeName);
  // A text field that reaches a column of another type was cast by the author, as in
  // `SELECT day::date FROM {items}`. That column says nothing of the text.
  const stored = uses
    .filter((use) => use.kind === "stored")
    .filter((use) => !isTextField || use.type.name === typeName || use.type.isText);
  return {
    shape: type && boundShape(inputShape(catalog, type), type),
    uses: stored.map(({ kind, column, shape }) => ({ kind, column, shape })),
  };
}

/**
 * Whether a float8 is added to an integer column, and meets no other kind. Postgres would round a
 * fraction in `SET stock = stock - line.count` without a word.
 */
function needsWholeNumber(
  types: ParameterTypes,
  statements: AnalysedStatement[],
  slot: Slot,
): boolean {
  if (types.findTypeAt(slot)?.name !== "float8") return false;
  const meetings = statements
    .flatMap((statement) => listOccurrences(types.catalog, statement))
    .filter(({ variable, field }) => variable === slot.variable && field === slot.field)
    .flatMap((occurrence) => occurrence.meetings);
  return (
    meetings.some(({ isStored, isDirect }) => isStored && isDirect) &&
    meetings.every(({ type }) => isInteger(type.name))
  );
}

/** What the last of a variant's statements returns. */
export function describeResult(catalog: Catalog, statements: AnalysedStatement[]): VariantResult {
  const last = statements.at(-1) as AnalysedStatement;
  const query = findOwnQuery(last.queries);
  return {
    hasColumns: last.returnsRows && last.columns.length > 0,
    alwaysHasRow: query !== undefined && alwaysHasRow(query, catalog),
    describeColumns: (notNull) =>
      last.inferColumns(notNull).map((column) => toResultColumn(catalog, column)),
  };
}

async function findWrites(
  { database, dependencies }: AnalysisSession,
  trees: TreeNode[][],
): Promise<Pick<TableDependencies, "tables" | "constraints">> {
  const { tables, constraints } = await dependencies.findWrites(trees);
  if (!constraints) return { tables, constraints };
  const ofDomains = await findDomainConstraints(database, trees.flat());
  return { tables, constraints: [...new Set([...constraints, ...ofDomains])].sort() };
}

export async function analyseQuery(
  session: AnalysisSession,
  variants: Variant[],
  variables: Variables,
  at: Span,
): Promise<QueryAnalysis> {
  const { catalog, dependencies, gaps } = session;
  const { types, analysed, hasRefinedResult } = await analyseVariants(session, variants, variables);
  const trees = analysed.flat().map((statement) => statement.queries);
  requireNoGaps(gaps, trees.flat(), at);

  const effects = trees.map((queries) => findEffects(catalog, queries));
  const writes = effects.some((one) => one.writes);
  const meetings = analysed.flat().flatMap((statement) => listMeetings(catalog, statement));
  const allUses = analysed.flat().flatMap((statement) => listUses(catalog, statement));
  return {
    kind: writes ? "mutation" : "read",
    callsFunctions: effects.some((one) => one.callsFunctions),
    results: analysed.map((statements) => describeResult(catalog, statements)),
    hasRefinedResult,
    findBinding: (variable) => types.findBinding(variable),
    describeSlot(slot) {
      const uses = allUses
        .filter(({ variable, field }) => variable === slot.variable && field === slot.field)
        .map(({ use }) => use);
      const described =
        slot.field === undefined
          ? describeVariable(types, slot.variable, uses)
          : describeField(types, slot, uses);
      if (needsWholeNumber(types, analysed.flat(), slot)) described.shape = SAFE_INTEGER;
      return { ...described, standsFor: findColumnsFor(slot, meetings) };
    },
    findPitfalls: () => findPitfalls(session, analysed.flat()),
    findFileFaults: (sendsFile) => findFileFaults(catalog, analysed, variables, sendsFile),
    isStoredPerRow: (variable) => isStoredPerRow(catalog, analysed.flat(), variable),
    async findDependencies() {
      const { hasEffects, ...reads } = await dependencies.findReads(trees.flat());
      const found = writes ? await findWrites(session, trees) : reads;
      const firesTriggers = writes && found.tables.includes(ANY_TABLE);
      return {
        ...found,
        sharing: findSharing(catalog, analysed.flat(), hasEffects || firesTriggers),
      };
    },
    planStatements: (entry) => planStatements(session, entry, variants, analysed),
  };
}
