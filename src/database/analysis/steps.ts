import { fail } from "../../base/diagnostics.ts";
import { didYouMean } from "../../base/suggest.ts";
import type { Statement } from "../../language/statements.ts";
import { type Token, variableName } from "../../language/tokens.ts";
import { mayBeFile } from "../../language/type-syntax.ts";
import type { Variables } from "../../model/variable.ts";
import { isStepReference } from "../../model/whitelist/entry.ts";

/**
 * The named statements of one variant, whose columns later statements can use:
 *
 *     -- step: order
 *     INSERT INTO orders DEFAULT VALUES RETURNING id;
 *     INSERT INTO lines (order_id) VALUES ({order.id});
 */
export class Steps<Column extends { key: string }> {
  private readonly variables: Variables;
  private readonly results = new Map<string, () => Column[]>();

  constructor(variables: Variables) {
    this.variables = variables;
  }

  /** Records a statement's result, if the statement has a name. */
  add({ step }: Statement, inferColumns: () => Column[]): void {
    if (!step) return;
    if (this.results.has(step.name))
      fail(step.marker, "bad-step", `Two steps are named "${step.name}".`, "Rename one.");
    this.results.set(step.name, inferColumns);
  }

  /** Whether a token is a `{step.column}`. A file's field looks the same, and is a variable. */
  isReference(token: Token): boolean {
    const name = variableName(token);
    return token.kind === "variable" && isStepReference(name) && !this.variables.has(name);
  }

  findColumn(reference: Token): Column {
    const [step = "", key = ""] = variableName(reference).split(".");
    const inferColumns = this.results.get(step);
    if (!inferColumns) {
      const advice = `In a :transaction, put "-- step: ${step}" above an earlier statement.`;
      const owner = this.variables.get(step);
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

/** For a `{step.column}` whose type differs between variants, or cannot be bound. */
export function failUnsteadyStep(reference: Token): never {
  const message = `{${variableName(reference)}} has no single type that can be passed on.`;
  return fail(reference, "bad-step", message, "Cast that column in its step.");
}
