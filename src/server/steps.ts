import type { Codec } from "../database/codec.ts";
import type { Parameters, Result } from "../database/connection.ts";
import { internal, RequestError } from "../model/request-error.ts";
import type { PreparedStatement } from "./plans.ts";
import type { ServedQuery } from "./served-query.ts";
import { nameResultColumns } from "./values/rows.ts";

/**
 * The results of a transaction's named steps, for the statements after them to use:
 *
 *     INSERT INTO line (order_id) VALUES ({order.id})
 */
export class StepResults {
  private readonly codec: Codec;
  private readonly query: ServedQuery;
  private readonly steps = new Map<string, { statement: PreparedStatement; result: Result }>();

  constructor(codec: Codec, query: ServedQuery) {
    this.codec = codec;
    this.query = query;
  }

  /** Keeps the result, if its statement is a named step. */
  add(statement: PreparedStatement, result: Result): void {
    if (statement.step) this.steps.set(statement.step.name, { statement, result });
  }

  /** A statement's parameters, with each `{step.column}` filled in. */
  fillIn({ sql }: PreparedStatement, parameters: Parameters = []): Parameters {
    return sql.slots.map(({ variable }, index) =>
      this.query.isStepColumn(variable) ? this.bind(variable) : (parameters[index] ?? null),
    );
  }

  private bind(reference: string): Parameters[number] {
    const [name = "", key = ""] = reference.split(".");
    const step = this.steps.get(name);
    const keys = step
      ? nameResultColumns(this.query.dialect, step.statement.tokens, step.result.columns)
      : [];
    if (!step || !keys.includes(key)) throw internal(`No earlier step gives {${reference}}.`);
    const { length } = step.result.rows;
    if (length !== 1) {
      const because = `The step "${name}" gave ${length} rows, not one.`;
      throw new RequestError("UNEXPECTED_ROW_COUNT", { because, details: { step: name } });
    }
    return this.codec.bindCell(step.result, keys.indexOf(key));
  }
}
