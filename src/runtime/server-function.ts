import type { TSchema } from "@sinclair/typebox";
import { SquealError } from "../../templates/squeal.client.ts";
import type { Link, Needs, Rows } from "../database/lender.ts";
import {
  type PlannedSlot,
  type PlannedStatement,
  SECOND_ROW,
  type ServerPlan,
} from "../model/server-plan.ts";
import { type Arguments, argumentReader } from "./arguments.ts";
import { piecesOf } from "./cursor.ts";
import { lenderOf } from "./driver.ts";
import { rowsReader } from "./rows.ts";

/**
 * Makes the function for one `:server` query. The build bundles this, with all it imports, into
 * squeal.server.ts.
 */
export function serverFunction(plan: ServerPlan, row: TSchema): unknown {
  const { name, returns, writes, isolation, timeoutMs, expectRows } = plan;
  const readArguments = argumentReader(plan);
  const readers: ((rows: Rows) => unknown[])[] = [];
  const plain: Needs = { atomic: false, writes, isolation, timeoutMs };
  const atomic: Needs = { ...plain, atomic: true };
  const unexpected = (what: string, cause?: unknown, status = 409): SquealError =>
    Object.assign(
      new SquealError({ code: "UNEXPECTED_ROW_COUNT", message: `${name}: ${what}` }, status),
      { cause },
    );

  function read({ result = 0 }: PlannedStatement, rows: Rows): unknown[] {
    readers[result] ??= rowsReader(plan, plan.results[result] ?? [], row);
    return readers[result](rows);
  }

  function parameterFor(slot: PlannedSlot, { bind }: Arguments, earlier: Rows[]): string | null {
    if ("variable" in slot) return bind(slot);
    const rows = earlier[slot.statement] ?? [];
    if (rows.length !== 1)
      throw unexpected(`the step "${slot.step}" gave ${rows.length} rows, not one.`);
    return rows[0]?.[slot.index]?.toString() ?? null;
  }

  function finish(last: PlannedStatement, rows: Rows): unknown {
    const list = last.result === undefined ? undefined : read(last, rows);
    const count = list?.length ?? rows.count ?? rows.length;
    if (returns === "one" && count > 1) throw unexpected(`a :one query gave ${count} rows.`);
    if (expectRows && (count < expectRows.min || count > (expectRows.max ?? count)))
      throw unexpected(`@expectRows does not allow ${count} rows.`, undefined, expectRows.status);
    if (count === 0 && plan.certainRow) throw unexpected("a :one query gave 0 rows.");
    if (returns === "exec") return undefined;
    return !list ? { rowsAffected: count } : returns === "one" ? (list[0] ?? null) : list;
  }

  async function run(link: Link, given: Arguments): Promise<unknown> {
    const results: Rows[] = [];
    for (const { text, sent = text, slots, raw, guarded } of given.statements) {
      const parameters = slots.map((slot) => parameterFor(slot, given, results));
      try {
        results.push(await link.run(sent, parameters, raw && "raw"));
      } catch (error) {
        throw guarded && String(error).includes(SECOND_ROW)
          ? unexpected("it did not meet exactly one row.", error)
          : error;
      }
    }
    return finish(given.statements.at(-1) as PlannedStatement, results.at(-1) as Rows);
  }

  function call(db: unknown, variables: unknown = {}): Promise<unknown> {
    try {
      const given = readArguments(variables);
      const [first, second] = given.statements;
      const mayFailLate =
        second || (writes && (expectRows || (returns === "one" && !first?.guarded)));
      return lenderOf(db).lend(mayFailLate ? atomic : plain, (link) => run(link, given));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  async function* stream(db: unknown, variables: unknown = {}): AsyncGenerator<unknown> {
    const given = readArguments(variables);
    const statement = given.statements[0] as PlannedStatement;
    const parameters = statement.slots.map((slot) => parameterFor(slot, given, []));
    for await (const rows of piecesOf(
      lenderOf(db),
      plain,
      statement.sent ?? statement.text,
      parameters,
    ))
      yield* read(statement, rows);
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
