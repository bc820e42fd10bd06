import type { Result } from "../../database/connection.ts";
import { carryForward, type Executor, type Work } from "../../server/execution.ts";
import type { PreparedStatement } from "../../server/served-query.ts";
import type { Session } from "../../server/session.ts";
import type { TriedStatement } from "./trial.ts";

/**
 * The plan of each statement, in a transaction that is never committed. All but the last also run,
 * for the later ones.
 */
export async function explain(
  executor: Executor,
  session: Session,
  work: Work,
  analyze: boolean,
): Promise<TriedStatement[]> {
  const { statements } = work.plan;
  const steps = new Map<string, [PreparedStatement, Result]>();
  const explained: TriedStatement[] = [];
  await executor.open(session, work, true);
  for (const [index, statement] of statements.entries()) {
    const sql = statement.sql.text;
    const parameters = carryForward(statement, work.parameters[index] ?? [], steps);
    await session.run("SAVEPOINT explaining");
    const { rows } = await session.run(
      `EXPLAIN (FORMAT JSON, ANALYZE ${analyze}) ${sql}`,
      parameters,
    );
    await session.run("ROLLBACK TO explaining");
    explained.push({ sql, parameters, plan: JSON.parse(String(rows[0]?.[0]))[0]?.Plan });
    if (index === statements.length - 1) break;
    const result = await session.run(sql, parameters);
    if (statement.step) steps.set(statement.step.name, [statement, result]);
  }
  return explained;
}
