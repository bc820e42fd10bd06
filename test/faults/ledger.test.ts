import { expect, test } from "bun:test";
import { freePort } from "../../scripts/free-port.ts";
import { countPaths, withMetrics } from "../support/paths.ts";
import { connect, ownServer, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project, until } from "../support/project.ts";
import { cuttableProxy } from "../support/proxy.ts";
import { runs, seededRandom } from "../support/random.ts";
import { listChildren, newSqliteFile } from "../support/sqlite.ts";

const files = {
  "schema.sql": `
    CREATE TABLE account (id int PRIMARY KEY, balance int NOT NULL CHECK (balance >= 0));
    INSERT INTO account SELECT id, 100 FROM generate_series(0, 19) id;
    CREATE TABLE transfer (id int NOT NULL, source int NOT NULL, target int NOT NULL, amount int NOT NULL CHECK (amount < 55));`,
  "q.squeal": `
    -- name: transfer :transaction :exec
    #id int
    #source int
    #target int
    #amount int
    INSERT INTO transfer VALUES ({id}, {source}, {target}, {amount});
    UPDATE account SET balance = balance - {amount} WHERE id = least({source}, {target}) AND id = {source};
    UPDATE account SET balance = balance + {amount} WHERE id = {target};
    UPDATE account SET balance = balance - {amount} WHERE id <> least({source}, {target}) AND id = {source};
    -- name: transferToSelf :one
    #id int
    #source int
    #amount int
    INSERT INTO transfer VALUES ({id}, {source}, {source}, {amount}) RETURNING id;
    -- name: transferInTime :one
    #id int
    #source int
    #amount int
    INSERT INTO transfer SELECT {id}, {source}, {source}, {amount} FROM now() RETURNING id;
    -- name: transfers :pluck
    SELECT id FROM transfer;
    -- name: unbalanced :pluck
    SELECT id FROM account a WHERE balance <> 100
      + (SELECT coalesce(sum(amount), 0) FROM transfer WHERE target = a.id)
      - (SELECT coalesce(sum(amount), 0) FROM transfer WHERE source = a.id);`,
};

/**
 * Runs transfers from several callers while each fault strikes in turn, then audits the books. Each
 * fault is given the running server.
 */
async function runLedger(start, faults) {
  const { below } = seededRandom();
  const state = { server: await start(), running: true, acknowledged: 0 };
  const outcomes = [];
  const caller = async () => {
    while (state.running) {
      const id = outcomes.push("unknown") - 1;
      const variables = { id, source: below(20), amount: below(60) };
      // One statement can go with its commit, and with other callers' writes.
      const call =
        id % 4 > 0
          ? state.server.call(id % 2 ? "transferToSelf" : "transferInTime", variables)
          : state.server.call("transfer", { ...variables, target: below(20) });
      const answer = await call.catch(() => undefined);
      if (answer?.status === 200) state.acknowledged++;
      if (answer && answer.error?.code !== "OUTCOME_UNKNOWN")
        outcomes[id] = answer.error?.code ?? "OK";
      if (!answer || answer.status >= 500) await Bun.sleep(20);
    }
  };
  const callers = Array.from({ length: 12 }, caller);
  const killSqueal = async () => {
    await state.server.stop("SIGKILL");
    state.server = await start();
  };
  const untilBusy = (goal = state.acknowledged + 90 + below(60)) =>
    until(() => state.acknowledged >= goal, "transfers to go through");
  for (let round = 0; round < runs(2); round++) {
    for (const fault of [...faults, killSqueal]) await untilBusy().then(() => fault(state.server));
  }
  await untilBusy();
  state.running = false;
  await Promise.all(callers);

  const stored = Map.groupBy(await state.server.data("transfers"), (id) => id);
  const allowed = (outcome) => (outcome === "OK" ? [1] : outcome === "unknown" ? [0, 1] : [0]);
  console.log(
    Object.fromEntries(
      [...Map.groupBy(outcomes, (outcome) => outcome)].map(([outcome, all]) => [
        outcome,
        all.length,
      ]),
    ),
  );
  expect(
    [...outcomes.entries()].filter(
      ([id, outcome]) => !allowed(outcome).includes(stored.get(id)?.length ?? 0),
    ),
  ).toEqual([]);
  expect(await state.server.data("unbalanced")).toEqual([]);
  expect(outcomes).toContain("CONSTRAINT_VIOLATION");
  expect(outcomes).not.toContain("INTERNAL");
}

describeWith(POSTGRES)("a ledger on real Postgres", () => {
  test("has every acknowledged write once and no refused one, through crashes and cut connections", async () => {
    const postgres = ownServer().start();
    await connect(postgres.url).unsafe(files["schema.sql"]);
    const proxy = await cuttableProxy(postgres.port);
    const project = await Project.generated(files);
    const port = freePort();
    const crashPostgres = () => {
      postgres.stop("immediate");
      postgres.start();
    };
    const terminateSessions = () =>
      connect(
        postgres.url,
      )`SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'squeal'`;
    const paths = { shared_write: 0, shared_commit: 0, one_trip_write: 0 };
    const addPaths = async (server) => {
      const counts = await countPaths(server);
      for (const path in paths) paths[path] += counts[path];
    };
    await runLedger(
      () => project.serveOn(proxy.url, withMetrics({ poolSize: 3, quickAfter: 0 }), { port }),
      [crashPostgres, proxy.cutAll, terminateSessions, addPaths],
    );
    console.log(paths);
    expect(Math.min(...Object.values(paths))).toBePositive();

    const server = await project.serveOn(proxy.url);
    proxy.cutAfter = "COMMIT";
    expect(await server.outcome("transfer", { id: -1, source: 0, target: 0, amount: 0 })).toBe(
      "502 OUTCOME_UNKNOWN",
    );
    proxy.cutAfter = "UPDATE";
    expect(await server.outcome("transfer", { id: -2, source: 0, target: 0, amount: 0 })).toBe(
      "503 UNAVAILABLE",
    );
    expect((await server.data("transfers")).filter((id) => id < 0)).toEqual([-1]);
  }, 900_000);
});

test("a ledger on embedded Postgres comes through SIGKILL", async () => {
  const project = await Project.generated(files);
  const port = freePort();
  await runLedger(() => project.serve({ port }), []);
}, 900_000);

test("a ledger on SQLite comes through SIGKILL, of the server or of its database processes", async () => {
  const schema = files["schema.sql"].replace(
    "SELECT id, 100 FROM generate_series(0, 19) id",
    `VALUES ${Array.from({ length: 20 }, (_, id) => `(${id}, 100)`)}`,
  );
  const queries = files["q.squeal"].replaceAll("least(", "min(").replace(" FROM now()", "");
  const project = new Project({ "schema.sql": schema, "q.squeal": queries });
  await project.configure({ engine: "sqlite" }).generate();
  const [url, port] = [newSqliteFile(schema), freePort()];
  const killChildren = (server) => {
    for (const pid of listChildren(server.process.pid)) process.kill(pid, "SIGKILL");
  };
  const expectSharedCommits = async (server) =>
    expect((await countPaths(server)).shared_commit).toBePositive();
  await runLedger(
    () => project.serveOn(url, withMetrics({ quickAfter: 0 }), { port }),
    [killChildren, expectSharedCommits, killChildren],
  );
}, 900_000);
