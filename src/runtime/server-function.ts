import type { TSchema } from "@sinclair/typebox";
import type { Needs, Rows } from "../database/lender.ts";
import type { PlannedSlot, PlannedStatement, ServerPlan } from "../model/server-plan.ts";
import { type Arguments, argumentReader } from "./arguments.ts";
import type { Call, EngineRuntime, Parameter } from "./engine.ts";
import { invalidResult, unexpectedCount } from "./errors.ts";
import { rowsReader } from "./rows.ts";

function findInsertId(name: string, results: Rows[]): number | null {
  const id = results.findLast((rows) => rows.lastInsertId != null)?.lastInsertId;
  if (id == null) return null;
  if (Number.isSafeInteger(Number(id))) return Number(id);
  throw invalidResult(`${name}: lastInsertId is past 2^53. Use :exec, or return the id as text.`);
}

/** Makes the function for one `:server` query. */
export function createFunction(engine: EngineRuntime, plan: ServerPlan, row: TSchema): unknown {
  const { name, returns, writes, isolation, timeoutMs, expectRows } = plan;
  const readArguments = argumentReader(engine, plan);
  const readers: ((rows: Rows) => unknown[])[] = [];
  const plain: Needs = { atomic: false, writes, isolation, timeoutMs };
  const atomic: Needs = { ...plain, atomic: true };

  function read({ result = 0 }: PlannedStatement, rows: Rows): unknown[] {
    readers[result] ??= rowsReader(engine, plan, plan.results[result] ?? [], row);
    return readers[result](rows);
  }

  function parameterFor(slot: PlannedSlot, { bind }: Arguments, earlier: Rows[]): Parameter {
    if ("variable" in slot) return bind(slot);
    const rows = earlier[slot.statement] ?? [];
    if (rows.length !== 1)
      throw unexpectedCount(name, `the step "${slot.step}" gave ${rows.length} rows, not one.`);
    return engine.bindCell(rows[0]?.[slot.index] ?? null);
  }

  function finish(last: PlannedStatement, results: Rows[]): unknown {
    const rows = results.at(-1) as Rows;
    const list = last.result === undefined ? undefined : read(last, rows);
    const count = list?.length ?? rows.count ?? rows.length;
    if (returns === "one" && count > 1)
      throw unexpectedCount(name, `a :one query gave ${count} rows.`);
    if (expectRows && (count < expectRows.min || count > (expectRows.max ?? count))) {
      const what = `@expectRows does not allow ${count} rows.`;
      throw unexpectedCount(name, what, undefined, expectRows.status);
    }
    if (count === 0 && plan.certainRow) throw unexpectedCount(name, "a :one query gave 0 rows.");
    if (returns === "exec") return undefined;
    if (list) return returns === "one" ? (list[0] ?? null) : list;
    return plan.hasInsertId
      ? { rowsAffected: count, lastInsertId: findInsertId(name, results) }
      : { rowsAffected: count };
  }

  function prepareCall(variables: unknown): Call {
    const given = readArguments(variables);
    const { statements } = given;
    const [first, second] = statements;
    const mayFailLate =
      second || (writes && (expectRows || (returns === "one" && !first?.guarded)));
    return {
      name,
      needs: mayFailLate ? atomic : plain,
      statements,
      bind: ({ slots }, earlier) => slots.map((slot) => parameterFor(slot, given, earlier)),
      finish: (results) => finish(statements.at(-1) as PlannedStatement, results),
    };
  }

  function call(db: unknown, variables: unknown = {}): Promise<unknown> {
    try {
      return engine.run(db, prepareCall(variables));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  async function* stream(db: unknown, variables: unknown = {}): AsyncGenerator<unknown> {
    const prepared = prepareCall(variables);
    const statement = prepared.statements[0] as PlannedStatement;
    for await (const rows of engine.stream(db, prepared)) yield* read(statement, rows);
  }

  const hasSeveral = Object.values(plan.variants).some((statements) => statements.length > 1);
  function toSql(variables: unknown = {}): unknown {
    const { statements, bind } = readArguments(variables);
    const all = statements.map(({ text, slots }) => ({
      text,
      parameters: slots.map((slot) =>
        "variable" in slot ? bind(slot) : { statement: slot.statement, column: slot.column },
      ),
    }));
    return hasSeveral ? all : all[0];
  }

  return Object.assign(returns === "stream" ? stream : call, { toSql });
}
