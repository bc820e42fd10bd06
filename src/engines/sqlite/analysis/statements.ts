import { inVariant, requireKeys } from "../../../database/analysis/results.ts";
import { failUnsteadyStep, Steps } from "../../../database/analysis/steps.ts";
import type { ColumnName } from "../../../language/result-list.ts";
import { foldCase } from "../../../language/tokens.ts";
import type { Variant } from "../../../language/variants.ts";
import type { Variables } from "../../../model/variable.ts";
import { Inference } from "../../../relational/inference.ts";
import { listMeetings, listNullTested } from "../../../relational/parameters.ts";
import type { InferredColumn, ResolvedStatement } from "../../../relational/statement.ts";
import { listArms } from "../../../relational/tree.ts";
import { UNKNOWN, type Value } from "../../../relational/value.ts";
import { nameColumns } from "../dialect/column-names.ts";
import type { SqliteCatalog } from "./catalog.ts";
import { type PreparedStatement, prepare } from "./prepare.ts";
import { type Use, VariableTypes } from "./variables.ts";

export interface AnalysedStatement extends PreparedStatement, ResolvedStatement {
  uses: Use[];
}

export interface AnalysedVariants {
  types: VariableTypes;
  /** The statements of each variant. */
  analysed: AnalysedStatement[][];
}

/** A table's own column `"wow!"` keeps its name, and forces nothing. */
function isStoredName({ tree }: PreparedStatement, index: number, name: string): boolean {
  const query = tree?.kind === "write" ? tree.returning : tree;
  const [first] = query ? listArms(query) : [];
  const output = first?.kind === "select" ? first.outputs[index] : undefined;
  if (output?.alias !== undefined || output?.expression.kind !== "column") return false;
  return (
    output.expression.range.table !== undefined && foldCase(output.name ?? "") === foldCase(name)
  );
}

function inferColumns(
  statement: PreparedStatement,
  inference: Inference,
  notNull: string[],
): InferredColumn[] {
  const { tokens, reportedNames, tree } = statement;
  const names = nameColumns(tokens, reportedNames).map((name, index): ColumnName => {
    const key = reportedNames[index] ?? "";
    const isStored = name.forcedNullable !== undefined && isStoredName(statement, index, key);
    return isStored ? { key, fromText: true, at: name.at } : name;
  });
  const keys = requireKeys(names, tokens[0]);
  const assumed = notNull.map((key) => keys.indexOf(key)).filter((index) => index >= 0);
  const inferred = tree ? inference.inferColumns(tree, assumed) : [];
  const values = inferred.length === names.length ? inferred : [];
  return names.map(({ fromText, forcedNullable, at = tokens[0] }, index) => {
    const { literals, nullable, ...value } = values[index] ?? UNKNOWN;
    // `SELECT 1` is any number.
    const isBareNumber = fromText && literals?.length === 1 && typeof literals[0] === "number";
    return {
      key: keys[index] ?? "",
      fromText,
      isForced: forcedNullable === false,
      value: {
        ...value,
        literals: isBareNumber ? undefined : literals,
        nullable: forcedNullable ?? nullable,
      },
      at,
    };
  });
}

function analyseVariant(
  catalog: SqliteCatalog,
  types: VariableTypes,
  variables: Variables,
  { notNull }: Variant,
  statements: PreparedStatement[],
): AnalysedStatement[] {
  const steps = new Steps<InferredColumn>(variables);
  return statements.map((statement) => {
    const { tree, occurrences } = statement;
    const parameters = occurrences.map((occurrence): Value => {
      if (!steps.isReference(occurrence.token)) return types.describe(occurrence, notNull);
      const { value } = steps.findColumn(occurrence.token);
      if (!types.bindStep(occurrence.variable, value.type) && types.isSettled)
        failUnsteadyStep(occurrence.token);
      // As a parameter, the value is no longer a column of a table, and a decimal is text.
      return {
        ...value,
        origin: undefined,
        unmatched: false,
        embedding: value.type === "decimal" ? "unknown" : undefined,
      };
    });
    const meetings = tree ? listMeetings(catalog, tree, parameters) : [];
    const nullTested = tree ? listNullTested(tree) : [];
    const uses = occurrences.flatMap((occurrence, index) =>
      nullTested.includes(index)
        ? []
        : { ...occurrence, meetings: meetings.filter(({ parameter }) => parameter === index) },
    );
    const inference = new Inference(catalog, parameters);
    const infer = (keys: string[] = []): InferredColumn[] =>
      inferColumns(statement, inference, keys);
    steps.add(statement, infer);
    return { ...statement, parameters, uses, inferColumns: infer };
  });
}

/**
 * Has SQLite check each statement of each variant, and decides the variables' types. One variable's
 * type can tell another's, so inference runs again until it learns no more.
 */
export function analyseVariants(
  catalog: SqliteCatalog,
  variants: Variant[],
  variables: Variables,
): AnalysedVariants {
  const forEach = <T>(work: (variant: Variant, index: number) => T): T[] =>
    variants.map((variant, index) => {
      try {
        return work(variant, index);
      } catch (error) {
        throw inVariant(error, variant, variants);
      }
    });
  const prepared = forEach(({ statements }) =>
    statements.map((one) => prepare(catalog, one, variables)),
  );
  const types = new VariableTypes(variables);
  const analyse = (): AnalysedStatement[][] => {
    types.forgetSteps();
    return forEach((variant, index) =>
      analyseVariant(catalog, types, variables, variant, prepared[index] ?? []),
    );
  };
  let hasLearnt = true;
  while (hasLearnt)
    hasLearnt = types.learn(
      analyse()
        .flat()
        .flatMap(({ uses }) => uses),
    );
  types.isSettled = true;
  return { types, analysed: analyse() };
}
