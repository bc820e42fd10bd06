import { printParameter } from "../../database/parameters.ts";
import { badRequest } from "../../server/errors.ts";
import type { Pipeline } from "../../server/pipeline.ts";
import type { Session } from "../../server/sessions/session.ts";
import { StepResults } from "../../server/steps.ts";
import type { Work } from "../../server/work.ts";
import type { TriedStatement } from "./trial.ts";

/**
 * The plan of each statement, in a transaction that is never committed. All but the last are also
 * run, since later ones may depend on them.
 */
export async function explain(
  { executor, driver }: Pipeline,
  session: Session,
  work: Work,
  analyze: boolean,
): Promise<TriedStatement[]> {
  const { statements } = work.plan;
  const steps = new StepResults(driver.codec, work.query);
  const explained: TriedStatement[] = [];
  await executor.open(session, work, true);
  for (const [index, statement] of statements.entries()) {
    const sql = statement.sql.text;
    const parameters = steps.fillIn(statement, work.parameters[index]);
    const plan = await session.use((connection) => {
      if (!connection.explain) throw badRequest(`${driver.title} cannot explain a statement.`);
      return connection.explain(sql, parameters, analyze);
    });
    explained.push({ sql, parameters: parameters.map(printParameter), plan });
    if (index < statements.length - 1) steps.add(statement, await session.run(sql, parameters));
  }
  return explained;
}
