import { beforeAll, expect, test } from "bun:test";
import { onBothDatabases, scope } from "../support/databases.ts";
import { until } from "../support/project.ts";

const FILES = {
  "schema.sql": `
    CREATE TABLE account (credits int NOT NULL CONSTRAINT no_debt CHECK (credits >= 0));
    INSERT INTO account VALUES (0);`,
  "squeal.config.json": {
    scopes: { charge: ["./charge.ts"], meet: ["./meet.ts"], late: ["./late.ts"] },
  },
  "charges.squeal": `
    -- name: debit :server
    UPDATE account SET credits = credits - 5;
    -- name: debitIfCovered :server
    UPDATE account SET credits = credits - 5 WHERE credits >= 5;`,
  "lookups.squeal": "-- name: peek :server :one :pluck\nSELECT credits FROM account;",
  "billing.ts": 'export * from "./charges.squeal.server.js";',
  "charge.ts": scope(
    `async beforeExecute({ scopes }, ctx) { ctx.assert((await billing[scopes.charge](ctx.db)).rowsAffected, 402); }
    afterExecute({ variables }, ctx) {
      if (variables.guess === "wrong") { ctx.set("x-verdict", "wrong"); ctx.throw(401); }
    }
    afterError({ variables }, ctx) { ctx.set("x-guess", variables.guess); }`,
    'import * as billing from "./billing.ts";',
  ),
  // The first call waits for the second, so two that run one after the other never end.
  "meet.ts": scope(
    `async beforeExecute(_, ctx) {
      await peek(ctx.db);
      if (++arrived % 2 === 0) release();
      else await new Promise((resolve) => { release = resolve; });
    }`,
    'import { peek } from "./lookups.squeal.server.js";\nlet arrived = 0, release;',
  ),
  "late.ts": scope(
    "async afterExecute(_, ctx) { await debit(ctx.db); }",
    'import { debit } from "./charges.squeal.server.js";',
  ),
  "q.squeal": `
    -- name: reset :exec
    #to int
    UPDATE account SET credits = {to};
    -- name: spend :exec
    #n int
    UPDATE account SET credits = credits - {n};
    -- name: balance :one :pluck
    SELECT credits FROM account;
    -- name: paidRead :one :pluck
    #guess string = 'right'
    @charge debit
    SELECT credits FROM account WHERE {guess} <> '';
    -- name: coveredRead :one :pluck
    #guess string = 'right'
    @charge debitIfCovered
    SELECT credits FROM account WHERE {guess} <> '';
    -- name: meeting :one :pluck
    @meet
    SELECT credits FROM account;
    -- name: lateStream :stream
    @late
    SELECT credits FROM account;`,
};

onBothDatabases("A read whose scope writes", FILES, (serve) => {
  let server: unknown;
  beforeAll(async () => {
    server = await serve();
  });
  async function batch(balance, atomic, ...items) {
    await server.call("reset", { to: balance });
    const queries = items.map(([name, variables]) => ({ hash: server.hashOf(name), variables }));
    const answer = await server.post("/batch", { queries, atomic });
    return { ...answer, balance: await server.data("balance") };
  }
  const logOf = async ({ error }, words) => {
    const find = () =>
      server.output
        .split("\n")
        .find((line) => line.includes(error.requestId) && line.includes(words));
    await until(find);
    return JSON.parse(find());
  };
  const TOP_UP = ["spend", { n: -50 }];
  const OVERSPEND = ["spend", { n: 999 }];

  test("is not charged after the rollback if the charge itself failed", async () => {
    const { status, error, balance } = await batch(100, true, ["spend", { n: 100 }], ["paidRead"]);
    expect([status, error.index, balance]).toEqual([409, 1, 100]);
  });

  test.each(["paidRead", "coveredRead"])(
    "stays charged when a later item fails: %s",
    async (name) => {
      const { status, error, balance } = await batch(10, true, TOP_UP, [name], OVERSPEND);
      expect([status, error.index, balance]).toEqual([409, 2, 5]);
    },
  );

  test.each([
    ["paidRead", "CONSTRAINT_VIOLATION", "23514"],
    ["coveredRead", "UNEXPECTED_ROW_COUNT", undefined],
  ])(
    "fails, and tells nothing, if only a rolled-back item could pay: %s",
    async (name, code, sqlState) => {
      for (const guess of ["right", "wrong"]) {
        const answer = await batch(0, true, TOP_UP, [name, { guess }], OVERSPEND);
        expect(answer).toMatchObject({ status: 409, error: { code, index: 1 }, balance: 0 });
        expect(
          ["retry-after", "x-verdict", "x-guess"].filter((header) => answer.headers.has(header)),
        ).toEqual([]);
        const line = await logOf(answer, "could not be written again");
        expect([line.query, line.sqlState]).toEqual([name, sqlState]);
      }
    },
  );

  test("takes its turn in a batch of reads, while reads whose scopes only read run together", async () => {
    const names = ["balance", "paidRead", "meeting", "meeting", "paidRead", "balance"];
    const { results } = await batch(100, false, ...names.map((name) => [name]));
    expect(results.map(({ data }) => data)).toEqual([100, 95, 95, 95, 90, 90]);
  });

  test("has the scope's SQL in the log when that is what failed", async () => {
    const line = await logOf(await server.call("lateStream"), "25006");
    expect(line.sql).toStartWith("UPDATE account");
  });
});
