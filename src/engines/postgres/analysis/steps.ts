import { fail } from "../../../base/diagnostics.ts";
import { didYouMean } from "../../../base/suggest.ts";
import type { Statement } from "../../../language/statements.ts";
import { type Token, variableName } from "../../../language/tokens.ts";
import { mayBeFile } from "../../../language/type-syntax.ts";
import { isStepReference } from "../../../model/whitelist/entry.ts";
import { baseOf } from "../values/types.ts";
import type { Value } from "./inference/value.ts";
import type { ParameterTypes } from "./parameters/parameter-types.ts";
import type { InferColumns, InferredColumn } from "./result.ts";

/**
 * The named statements of one variant, whose columns later statements can use:
 *
 *     -- step: order
 *     INSERT INTO orders DEFAULT VALUES RETURNING id;
 *     INSERT INTO lines (order_id) VALUES ({order.id});
 */
export class Steps {
  private readonly types: ParameterTypes;
  private readonly results = new Map<string, InferColumns>();

  constructor(types: ParameterTypes) {
    this.types = types;
  }

  /** Records a statement's result, if the statement has a name. */
  add({ step }: Statement, inferColumns: InferColumns): void {
    if (!step) return;
    if (this.results.has(step.name))
      fail(step.marker, "bad-step", `Two steps are named "${step.name}".`, "Rename one.");
    this.results.set(step.name, inferColumns);
  }

  /** Gives each `{step.column}` in a statement its column's type, and returns their values. */
  bindReferences({ tokens }: Statement): Map<string, Value> {
    const values = new Map<string, Value>();
    for (const token of tokens) {
      const name = variableName(token);
      if (token.kind !== "variable" || !isStepReference(name)) continue;
      // A file's field is a variable.
      if (this.types.variables.has(name)) continue;
      const { value } = this.findColumn(token);
      const type = baseOf(this.types.catalog.types.get(value.type));
      const inOtherVariant = this.types.findType(name) ?? type;
      if (type.isPseudo || inOtherVariant !== type) {
        const message = `{${name}} has no single type that can be passed on.`;
        fail(token, "bad-step", message, "Cast that column in its step.");
      }
      this.types.decide({ variable: name }, type);
      // As a parameter, the value is no longer a column of a table in the statement.
      values.set(name, { ...value, origin: undefined, unmatched: false });
    }
    return values;
  }

  private findColumn(reference: Token): InferredColumn {
    const [step = "", key = ""] = variableName(reference).split(".");
    const inferColumns = this.results.get(step);
    if (!inferColumns) {
      const advice = `In a :transaction, put "-- step: ${step}" above an earlier statement.`;
      const owner = this.types.variables.get(step);
      if (mayBeFile(owner?.type)) {
        const message = `"${step}" is no upload: this project has a type or a table called file.`;
        fail(reference, "bad-step", message, `For an upload, write: #${step} file(..5MB)`);
      }
      const hint = didYouMean(step, this.results.keys(), advice);
      fail(reference, "bad-step", `There is no earlier step "${step}".`, hint);
    }
    const columns = inferColumns();
    const column = columns.find((one) => one.key === key);
    if (column) return column;
    const keys = columns.map((one) => one.key);
    const hint = didYouMean(key, keys, `Add RETURNING ${key} to that step.`);
    return fail(reference, "bad-step", `The step "${step}" returns no column "${key}".`, hint);
  }
}
