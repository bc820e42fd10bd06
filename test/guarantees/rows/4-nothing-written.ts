// An error means that nothing was written, success means that all was, and the error names the true
// cause.
import { expect } from "bun:test";
import type { Cell, Row } from "../row.ts";
import { notOnCtxDb } from "../ways.ts";

const countEntries = ({ call, id }: Cell) => call("entryCount", { cell: id });

/** Expects a write to fail with one of `codes`, and to leave no entry. */
export async function expectUndone(
  cell: Cell,
  query: string,
  variables: object,
  ...codes: string[]
): Promise<void> {
  expect(await cell.ask(query, { cell: cell.id, ...variables })).toBeOneOf(codes);
  expect(await countEntries(cell)).toBe(0);
}

export const rows: Row[] = [
  {
    title: "a write that succeeds is there, once",
    schema: `CREATE TABLE entry (cell int NOT NULL, n int CHECK (n >= 0), UNIQUE (cell, n) DEFERRABLE INITIALLY DEFERRED);
      CREATE FUNCTION raise_code(code text) RETURNS int STABLE LANGUAGE plpgsql AS $$
        BEGIN RAISE EXCEPTION 'Not today.' USING ERRCODE = code, DETAIL = 'private detail'; END $$;`,
    writes: { addEntry: "#cell int\n#n int\nINSERT INTO entry VALUES ({cell}, {n})" },
    helpers: {
      entryCount: "#cell int\n:one :pluck\nSELECT count(*) FROM entry WHERE cell = {cell}",
    },
    async check(cell) {
      expect(await cell.ask("addEntry", { cell: cell.id, n: 1 })).toMatchObject({
        rowsAffected: 1,
      });
      expect(await countEntries(cell)).toBe(1);
    },
  },
  {
    title: "a later statement's failure undoes the earlier ones",
    writes: {
      addTwo: `#cell int\n#n int\n:transaction
        INSERT INTO entry VALUES ({cell}, 1);
        INSERT INTO entry VALUES ({cell}, {n})`,
    },
    check: (cell) => expectUndone(cell, "addTwo", { n: -1 }, "CONSTRAINT_VIOLATION"),
  },
  {
    title: "a constraint that fails at the commit undoes the write",
    writes: { addTwins: "#cell int\nINSERT INTO entry VALUES ({cell}, 1), ({cell}, 1)" },
    check: (cell) => expectUndone(cell, "addTwins", {}, "CONSTRAINT_VIOLATION"),
  },
  {
    title: "an unexpected number of rows undoes the write",
    writes: {
      addForOne: "#cell int\n:one\nINSERT INTO entry VALUES ({cell}, 1), ({cell}, 2) RETURNING n",
      addExpectingOne:
        "#cell int\n@expectRows 1\nINSERT INTO entry VALUES ({cell}, 1), ({cell}, 2)",
      addInStep: `#cell int\n:transaction
        -- step: added
        INSERT INTO entry VALUES ({cell}, 1), ({cell}, 2) RETURNING n;
        SELECT {added.n}::int AS n`,
    },
    async check(cell) {
      for (const query of ["addForOne", "addExpectingOne", "addInStep"]) {
        await expectUndone(cell, query, {}, "UNEXPECTED_ROW_COUNT");
      }
    },
  },
  {
    title: "an update that is refused changes nothing, and one that is not changes its row once",
    schema: "CREATE TABLE score (cell int NOT NULL, n int NOT NULL CHECK (n >= 0));",
    writes: {
      raiseScore:
        "#cell int\n#by int\n:one\nUPDATE score SET n = n + {by} WHERE cell = {cell} RETURNING n",
    },
    helpers: { addScore: "#cell int\nINSERT INTO score VALUES ({cell}, 0)" },
    async check({ ask, call, id }) {
      await call("addScore", { cell: id });
      for (let n = 1; n <= 4; n++) {
        expect(await ask("raiseScore", { cell: id, by: -9 })).toBe("CONSTRAINT_VIOLATION");
        expect(await ask("raiseScore", { cell: id, by: 1 })).toEqual({ n });
      }
    },
  },
  {
    title: "a result that breaks its type undoes the write",
    writes: { addNull: '#cell int\nINSERT INTO entry VALUES ({cell}, NULL) RETURNING n AS "n!"' },
    check: (cell) => expectUndone(cell, "addNull", {}, "INTERNAL", "INVALID_RESULT"),
  },
  {
    title: "a result past the limit undoes the write",
    writes: {
      addWide:
        "#cell int\nINSERT INTO entry VALUES ({cell}, 1) RETURNING repeat('x', 1100000) AS text",
    },
    except: notOnCtxDb(
      "The limit is on answers, and a server function's result stays on the server.",
    ),
    check: (cell) => expectUndone(cell, "addWide", {}, "TOO_LARGE"),
  },
  {
    title: "a timeout undoes the write",
    writes: {
      addSlowly: "#cell int\n@timeout 50\nINSERT INTO entry SELECT {cell}, 1 FROM pg_sleep(0.3)",
    },
    check: (cell) => expectUndone(cell, "addSlowly", {}, "TIMEOUT"),
  },
  {
    title: "a scope's refusal undoes the write, and what the scope wrote with it",
    writes: {
      addRefused:
        "#cell int\n#hook string\n@refuse\nINSERT INTO entry VALUES ({cell}, length({hook}))",
    },
    helpers: { addFromScope: "#cell int\n:server\nINSERT INTO entry VALUES ({cell}, NULL)" },
    scopes: {
      refuse: `async beforeExecute({ variables }, ctx) {
          await server.addFromScope(ctx.db, { cell: variables.cell });
          ctx.assert(variables.hook !== "before", 403);
        }
        async duringExecute({ variables, executor }, ctx) {
          await executor.settled;
          ctx.assert(variables.hook !== "during", 403);
        }
        afterExecute({ variables }, ctx) { ctx.assert(variables.hook !== "after", 403); }`,
    },
    async check(cell) {
      for (const hook of ["before", "during", "after"]) {
        await expectUndone(cell, "addRefused", { hook }, "SCOPE_REJECTED");
      }
      expect(await cell.ask("addRefused", { cell: cell.id, hook: "none" })).toMatchObject({
        rowsAffected: 1,
      });
      expect(await countEntries(cell)).toBe(2);
    },
  },
  {
    title: "an exception with the schema's own code is RAISED in a read",
    reads: { raise: "#code string\nSELECT raise_code({code}) AS n" },
    async check({ send }) {
      for (const code of ["P0001", "AP001", "U0001"]) {
        const [answer] = await send([{ query: "raise", variables: { code } }]);
        expect(answer.outcome).toBe("RAISED");
        expect(answer.text).toContain("Not today.");
        expect(answer.text).not.toContain("private detail");
      }
    },
  },
  {
    title: "an exception with the schema's own code is RAISED at the commit, and undoes the write",
    schema: `CREATE FUNCTION refuse_entry() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN RAISE EXCEPTION 'Unlucky.' USING ERRCODE = 'AP001'; END $$;
      CREATE CONSTRAINT TRIGGER unlucky AFTER INSERT ON entry DEFERRABLE INITIALLY DEFERRED
        FOR EACH ROW WHEN (NEW.n = 13) EXECUTE FUNCTION refuse_entry();`,
    writes: { addUnlucky: "#cell int\nINSERT INTO entry VALUES ({cell}, 13)" },
    check: (cell) => expectUndone(cell, "addUnlucky", {}, "RAISED"),
  },
  {
    title: "division by a caller's zero is the caller's fault in a read",
    reads: { divide: "#by int\nSELECT 6 / {by}::int AS n" },
    except: notOnCtxDb("A server function's values come from a scope, and not from the caller."),
    async check({ ask }) {
      expect(await ask("divide", { by: 2 })).toEqual([{ n: 3 }]);
      expect(await ask("divide", { by: 0 })).toBe("INVALID_VARIABLES");
    },
  },
  {
    title: "division by a caller's zero undoes the write",
    writes: {
      addQuotient: `#cell int\n#by int\n:transaction
        INSERT INTO entry VALUES ({cell}, 1);
        INSERT INTO entry VALUES ({cell}, 6 / {by}::int)`,
    },
    except: notOnCtxDb("A server function's values come from a scope, and not from the caller."),
    check: (cell) => expectUndone(cell, "addQuotient", { by: 0 }, "INVALID_VARIABLES"),
  },
  {
    title: "division by a zero that no caller sent is the server's fault",
    reads: { divideStored: "SELECT 6 / n AS n FROM generate_series(0, 1) n" },
    async check({ ask }) {
      expect(await ask("divideStored")).toBe("INTERNAL");
    },
  },
  {
    title: "a read cannot write",
    schema: `CREATE FUNCTION add_entry(cell int) RETURNS int LANGUAGE sql AS
        'INSERT INTO entry VALUES (cell, 1) RETURNING n';
      CREATE FUNCTION claims_to_read(cell int) RETURNS int STABLE LANGUAGE plpgsql AS
        'BEGIN RETURN add_entry(cell); END';`,
    reads: { hiddenWrite: "#cell int\nSELECT claims_to_read({cell}) AS n" },
    except: { "ctx.db in a mutation": "It is a part of that mutation, and commits with it." },
    check: (cell) => expectUndone(cell, "hiddenWrite", {}, "INTERNAL"),
  },
  {
    title: "a read that a scope rewrites cannot write",
    reads: { rewritten: "#cell int\n@rewrite\nSELECT {cell}::int AS n" },
    scopes: { rewrite: 'beforeExecute(event) { event.query = "SELECT add_entry({cell}) AS n"; }' },
    check: (cell) => expectUndone(cell, "rewritten", {}, "INTERNAL"),
  },
  {
    title: "a scope's check sees the writes of the steps before it",
    writes: { spend: "#cell int\n@firstOnly\nINSERT INTO entry VALUES ({cell}, NULL)" },
    helpers: {
      spent: "#cell int\n:server :one :pluck\nSELECT count(*) FROM entry WHERE cell = {cell}",
    },
    scopes: {
      firstOnly: `async beforeExecute({ variables }, ctx) {
        ctx.assert((await server.spent(ctx.db, { cell: variables.cell })) === 0, 403);
      }`,
    },
    async check(cell) {
      const step = { query: "spend", variables: { cell: cell.id } };
      const [first, ...others] = await cell.send([step, step, step]);
      expect(others.map(({ outcome }) => outcome)).toEqual(["SCOPE_REJECTED", "SCOPE_REJECTED"]);
      expect(await countEntries(cell)).toBe(first.outcome === "SCOPE_REJECTED" ? 0 : 1);
    },
  },
  {
    title: "a failing write cannot undo what a read's scope recorded, nor carry its cookie",
    reads: { signIn: "#cell int\n@countAttempt\nSELECT {cell}::int AS n" },
    writes: { failAfterSignIn: "#cell int\nINSERT INTO entry VALUES ({cell}, -1)" },
    helpers: { recordAttempt: "#cell int\n:server\nINSERT INTO entry VALUES ({cell}, NULL)" },
    scopes: {
      countAttempt: `async beforeExecute({ variables }, ctx) { await server.recordAttempt(ctx.db, variables); }
        afterExecute(event, ctx) { ctx.cookies.set("session", "granted"); }`,
    },
    async check(cell) {
      const variables = { cell: cell.id };
      const [signIn, write] = await cell.send(
        ["signIn", "failAfterSignIn"].map((query) => ({ query, variables })),
      );
      expect(write.outcome).toBe("CONSTRAINT_VIOLATION");
      expect(await countEntries(cell)).toBe(1);
      expect(signIn.headers?.has("set-cookie")).toBe(Array.isArray(signIn.outcome));
    },
  },
  {
    title: "reads see what the scopes of earlier reads wrote, and nothing of later ones",
    reads: {
      entriesSoFar: "#cell int\nSELECT count(*)::int AS n FROM entry WHERE cell = {cell}",
      entriesWithMine:
        "#cell int\n@countAttempt\nSELECT count(*)::int AS n FROM entry WHERE cell = {cell}",
    },
    except: {
      subscription: "Each write makes the earlier subscriptions run again, with their scopes.",
    },
    async check({ id, send }) {
      const names = [
        "entriesSoFar",
        "entriesWithMine",
        "entriesSoFar",
        "entriesWithMine",
        "entriesSoFar",
      ];
      const answers = await send(names.map((query) => ({ query, variables: { cell: id } })));
      expect(answers.map(({ outcome }) => outcome)).toEqual([0, 1, 1, 2, 2].map((n) => [{ n }]));
    },
  },
  {
    title: "a hook that crashes sends no cookie",
    reads: { readThenCrash: "#hook string\n@cookieThenCrash\nSELECT {hook}::text AS hook" },
    scopes: {
      cookieThenCrash: `crash(hook, { variables }, ctx) {
          if (variables.hook !== hook) return;
          ctx.cookies.set("session", "granted");
          ctx.set("x-mood", "😀");
        }
        duringExecute(event, ctx) { this.crash("during", event, ctx); }
        afterExecute(event, ctx) { this.crash("after", event, ctx); }`,
    },
    async check({ send }) {
      for (const hook of ["during", "after"]) {
        const [{ outcome, headers }] = await send([
          { query: "readThenCrash", variables: { hook } },
        ]);
        expect([outcome, headers?.get("set-cookie") ?? null]).toEqual(["SCOPE_REJECTED", null]);
      }
    },
  },
  {
    title: "a cookie does not outlive the write that it was set for",
    writes: {
      writeThenCrash:
        "#cell int\n#hook string\n@cookieThenCrash\nINSERT INTO entry VALUES ({cell}, length({hook}))",
      failAfterSession: "#cell int\n@startSession\nINSERT INTO entry VALUES ({cell}, -1)",
    },
    scopes: {
      startSession: `async beforeExecute({ variables }, ctx) {
        await server.recordAttempt(ctx.db, variables);
        ctx.cookies.set("session", "granted");
      }`,
    },
    async check(cell) {
      const steps = [
        {
          query: "writeThenCrash",
          variables: { cell: cell.id, hook: "after" },
          code: "SCOPE_REJECTED",
        },
        { query: "failAfterSession", variables: { cell: cell.id }, code: "CONSTRAINT_VIOLATION" },
      ];
      for (const step of steps) {
        const [{ outcome, headers }] = await cell.send([step]);
        expect([outcome, headers?.get("set-cookie"), await countEntries(cell)]).toEqual([
          step.code,
          null,
          0,
        ]);
      }
    },
  },
];
