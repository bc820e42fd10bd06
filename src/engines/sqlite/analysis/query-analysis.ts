import type { QueryAnalysis, VariantResult } from "../../../database/analyser.ts";
import type { Variant } from "../../../language/variants.ts";
import type { ColumnSource, ResultColumn } from "../../../model/result-columns.ts";
import type { Variables } from "../../../model/variable.ts";
import { findFileFaults, isStoredPerRow } from "../../../relational/file-keys.ts";
import { findPitfalls } from "../../../relational/pitfalls.ts";
import { alwaysHasRow } from "../../../relational/row-counts.ts";
import type { InferredColumn } from "../../../relational/statement.ts";
import type { Value } from "../../../relational/value.ts";
import type { SqliteCatalog } from "./catalog.ts";
import { findDependencies } from "./effects.ts";
import { findNumberPitfalls } from "./number-pitfalls.ts";
import { planStatements } from "./server-plan.ts";
import { type AnalysedStatement, analyseVariants } from "./statements.ts";
import { describeValue } from "./types.ts";

function toSource({ table, column }: NonNullable<Value["origin"]>): ColumnSource {
  return {
    table: table.name,
    column: column.name,
    notNull: !column.value.nullable,
    comment: null,
    uniqueKeys: table.keys,
    tableWidth: table.columns.filter(({ isHidden }) => !isHidden).length,
    isEnum: false,
    describeStored: () => describeValue(column.value),
  };
}

function toResultColumn({ value, ...column }: InferredColumn): ResultColumn {
  return {
    ...column,
    typeName: value.type,
    nullable: value.nullable,
    shape: describeValue(value),
    source: value.origin && toSource(value.origin),
    unmatched: value.unmatched === true,
  };
}

/** What the last of a variant's statements returns. */
export function describeResult(statements: AnalysedStatement[]): VariantResult {
  const { tree, reportedNames, inferColumns } = statements.at(-1) as AnalysedStatement;
  return {
    hasColumns: reportedNames.length > 0,
    alwaysHasRow: tree !== undefined && alwaysHasRow(tree),
    describeColumns: (notNull) => inferColumns(notNull).map(toResultColumn),
  };
}

export function analyseQuery(
  catalog: SqliteCatalog,
  variants: Variant[],
  variables: Variables,
): QueryAnalysis {
  const { types, analysed } = analyseVariants(catalog, variants, variables);
  const statements = analysed.flat();
  const uses = statements.flatMap((statement) => statement.uses);
  types.checkComparisons(uses);
  return {
    kind: statements.some(({ effects }) => effects.writes.size > 0) ? "mutation" : "read",
    callsFunctions: false,
    results: analysed.map(describeResult),
    findBinding: (variable) => types.findBinding(variable, uses),
    describeSlot: (slot) => types.describeSlot(slot, uses),
    findPitfalls: async () => [
      ...findPitfalls(catalog, statements),
      ...findNumberPitfalls(catalog, statements),
    ],
    findFileFaults: (sendsFile) => findFileFaults(catalog, analysed, variables, sendsFile),
    isStoredPerRow: (variable) => isStoredPerRow(catalog, statements, variable),
    findDependencies: async () => findDependencies(catalog, statements),
    planStatements: async (entry) => planStatements(catalog, entry, variants, analysed),
  };
}
