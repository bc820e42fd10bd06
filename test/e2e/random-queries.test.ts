import { expect, test } from "bun:test";
import { connect, ownServer } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project, until } from "../support/project.ts";
import { runs, seededRandom } from "../support/random.ts";
import { queryMaker } from "../support/random-queries.ts";
import { declareVariables, randomData, randomVariables, SCHEMA } from "../support/random-schema.ts";

const QUERIES_IN_PROJECT = 300;
const ROUNDS = 4;
/**
 * Postgres may refuse to run a query: a FULL JOIN that it cannot plan, a MERGE that meets a row
 * twice, or arrays whose dimensions do not match. Any other error is Squeal's.
 */
const REFUSED_BY_POSTGRES = /"(0A000|21000|22000|22004|2202E|XX000)"/;

/** Generates the queries that compile, and returns the diagnostics of the others. */
async function generateValid(project, texts) {
  project.write(Object.fromEntries(texts.map((text, index) => [`q${index}.squeal`, text])));
  const errors = (await project.diagnostics()).filter(
    ({ severity, file }) => severity === "error" && file.endsWith(".squeal"),
  );
  for (const file of new Set(errors.map(({ file }) => file))) project.remove(file);
  await project.generate();
  return errors;
}

async function checkProject({ url, sql }, random, texts, seen, wrong) {
  const project = new Project({ "schema.sql": SCHEMA });
  for (const { code, message, file } of await generateValid(project, texts)) {
    seen.refused++;
    if (code === "analysis-fault") wrong.push(`${message}\n${texts[file.match(/\d+/)]}`);
  }
  const server = await project.serveOn(url);
  const client = (await project.import("squeal.client.ts")).createClient({ url: server.url });

  for (let round = 0; round < ROUNDS; round++) {
    for (const [position, { name, kind }] of project.whitelist().entries()) {
      if (position % 10 === 0 || kind === "mutation") await sql.unsafe(randomData(random));
      const text = texts[name.slice(1)];
      const variables = randomVariables(text, random);
      const call = (await project.import(`${name}.squeal.ts`))[`${name}Query`];
      seen.calls++;
      try {
        seen.rows += [(await call(variables, { client })) ?? []].flat().length;
      } catch (error) {
        // A rare query crashes Postgres itself, which then restarts.
        if (error.status === 503 || error.code === "OUTCOME_UNKNOWN") {
          console.log(`Postgres was lost in:\n${text}`);
          seen.crashes++;
          await until(() => sql`SELECT 1`.catch(() => undefined));
          await until(async () => (await server.send("/readyz")).status === 200);
          continue;
        }
        const hasLog = error.requestId && error.code !== "INVALID_RESULT";
        const log = hasLog ? JSON.stringify(await server.logOf(error.requestId)) : "";
        // A text that is only compared with `t` takes that column's values.
        const isNarrowed = /^q\d+\/(word|maybeWord): /.test(error.message);
        const wouldBeRounded = error.message.includes("9007199254740993 does not fit");
        if (isNarrowed || wouldBeRounded || REFUSED_BY_POSTGRES.test(log)) seen.failed++;
        else wrong.push(`${error.message} ${log}\n${text}\n${JSON.stringify(variables)}`);
      }
    }
  }
  const columns = project.whitelist().flatMap((entry) => entry.columns);
  seen.columns += columns.length;
  seen.notNull += columns.filter(({ nullable }) => !nullable).length;
  seen.certain += project.whitelist().filter(({ certainRow }) => certainRow).length;
  await server.stop();
}

describeWith("postgres")("random queries over random data", () => {
  test("give the generated client only rows that pass its schema", async () => {
    const { url } = ownServer({}, "postgres").start();
    const sql = connect(url);
    await sql.unsafe(SCHEMA);
    const random = seededRandom();
    const makeQuery = queryMaker(random);
    const total = runs(QUERIES_IN_PROJECT);
    const seen = {
      refused: 0,
      crashes: 0,
      calls: 0,
      failed: 0,
      rows: 0,
      columns: 0,
      notNull: 0,
      certain: 0,
    };
    const wrong = [];
    for (let made = 0; made < total && wrong.length === 0; made += QUERIES_IN_PROJECT) {
      const length = Math.min(QUERIES_IN_PROJECT, total - made);
      const texts = Array.from({ length }, () => declareVariables(makeQuery()));
      await checkProject({ url, sql }, random, texts, seen, wrong);
    }

    console.log(seen);
    expect(wrong.toSorted((a, b) => a.length - b.length).slice(0, 3)).toEqual([]);
    // Calling everything nullable, or running nothing, would pass too.
    expect(seen.notNull / seen.columns).toBeGreaterThan(0.2);
    expect(seen.certain).toBeGreaterThan(0);
    expect(seen.rows).toBeGreaterThan(total);
    expect(seen.refused).toBeLessThan(total / 4);
    expect(seen.crashes).toBeLessThan(seen.calls / 500);
    expect(seen.failed).toBeLessThan(seen.calls / 5);
  }, 3_600_000);
});
