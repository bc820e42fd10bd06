import type { Parameters } from "../database/connection.ts";
import type { Link, Needs, Rows, Value } from "../database/lender.ts";
import type { PlannedColumn, PlannedStatement, VariableSlot } from "../model/server-plan.ts";
import type { Shape } from "../shapes/shape.ts";

export type Values = Record<string, unknown>;
export type Parameter = Parameters[number];
export type CellReader = (value: Value) => unknown;

/** One call, with its variables checked. It may be run more than once, after a conflict. */
export interface Call {
  readonly name: string;
  readonly needs: Needs;
  readonly statements: PlannedStatement[];
  /** A statement's parameters, given the rows of those before it. */
  bind(statement: PlannedStatement, earlier: Rows[]): Parameters;
  /** Checks the rows of all the statements, and gives the function's result. */
  finish(results: Rows[]): unknown;
}

/** How one engine's cells are read. */
export interface CellFormat {
  /** Makes a function that gives a cell's JSON text, as the server would send it, or throws. */
  createEncoder(column: PlannedColumn): (value: Value) => string;
  /**
   * A quicker reader for a column whose values the client takes as they are, with the JSON type
   * `type`. It leaves any unusual value to `general`.
   */
  findShortcut(column: PlannedColumn, type: unknown, general: CellReader): CellReader | undefined;
}

/**
 * What server functions need of one engine. Each engine's is bundled with the common code alone, so
 * a project's squeal.server.ts has nothing of any other.
 */
export interface EngineRuntime extends CellFormat {
  /** `values[slot.variable]`, which has passed `shape`, as a parameter. */
  bind(shape: Shape, values: Values, slot: VariableSlot): Parameter;
  /** A cell of an earlier step as a parameter. */
  bindCell(value: Value): Parameter;
  /** `db` is the function's first argument, which has not been checked. */
  run(db: unknown, call: Call): Promise<unknown>;
  /** The rows of a call's one statement, a piece at a time. */
  stream(db: unknown, call: Call): AsyncIterable<Rows>;
}

/** Runs a call's statements in order, on a connection that it has been lent. */
export async function runOnLink(
  link: Link,
  call: Call,
  explain: (error: unknown, statement: PlannedStatement) => unknown = (error) => error,
): Promise<unknown> {
  const results: Rows[] = [];
  for (const statement of call.statements) {
    const { text, sent = text, raw } = statement;
    const parameters = call.bind(statement, results);
    try {
      results.push(await link.run(sent, parameters, raw && "raw"));
    } catch (error) {
      throw explain(error, statement);
    }
  }
  return call.finish(results);
}
