import { failUnsteadyStep, type Steps } from "../../../database/analysis/steps.ts";
import type { Statement } from "../../../language/statements.ts";
import { variableName } from "../../../language/tokens.ts";
import { baseOf } from "../values/types.ts";
import type { Value } from "./inference/value.ts";
import type { ParameterTypes } from "./parameters/parameter-types.ts";
import type { InferredColumn } from "./result.ts";

/** Gives each `{step.column}` in a statement its column's type, and returns their values. */
export function bindReferences(
  types: ParameterTypes,
  steps: Steps<InferredColumn>,
  { tokens }: Statement,
): Map<string, Value> {
  const values = new Map<string, Value>();
  for (const token of tokens.filter((one) => steps.isReference(one))) {
    const name = variableName(token);
    const { value } = steps.findColumn(token);
    const type = baseOf(types.catalog.types.get(value.type));
    const inOtherVariant = types.findType(name) ?? type;
    if (type.isPseudo || inOtherVariant !== type) failUnsteadyStep(token);
    types.decide({ variable: name }, type);
    // As a parameter, the value is no longer a column of a table in the statement.
    values.set(name, { ...value, origin: undefined, unmatched: false });
  }
  return values;
}
