// A mistake fails closed: no caller gets past a guard, and nothing of one caller reaches another.
import { expect } from "bun:test";
import type { Row } from "../row.ts";
import { tokenWith, userToken } from "../tokens.ts";
import { notOnCtxDb } from "../ways.ts";

interface SessionState {
  name: string;
  what: string;
  /** PL/pgSQL that leaves the state on its connection. */
  leave: string;
  /** An SQL expression that is true while the state is there. */
  isThere: string;
  /** Whether only a mutation can leave it. */
  writes?: boolean;
  schema?: string;
}

/** A row for one kind of state that a careless function can leave on a connection. */
function sessionStateRow({ name, what, leave, isThere, writes, schema = "" }: SessionState): Row {
  const [leaveQuery, findQuery] = [`leave${name}`, `find${name}`];
  const leaving = { [leaveQuery]: `SELECT leave_${name}() AS found` };
  const finding = {
    [findQuery]: `#cell int\nSELECT find_${name}() AS found WHERE {cell}::int > 0`,
  };
  return {
    title: `${what} does not outlast the query that left it`,
    schema: `${schema}
      CREATE FUNCTION find_${name}() RETURNS boolean STABLE LANGUAGE plpgsql AS $$
        BEGIN RETURN ${isThere}; EXCEPTION WHEN object_not_in_prerequisite_state THEN RETURN false; END $$;
      CREATE FUNCTION do_${name}() RETURNS boolean LANGUAGE plpgsql AS $$
        BEGIN ${leave}; RETURN find_${name}(); END $$;
      CREATE FUNCTION leave_${name}() RETURNS boolean ${writes ? "VOLATILE" : "STABLE"} LANGUAGE plpgsql AS $$
        BEGIN RETURN do_${name}(); END $$;`,
    reads: writes ? finding : { ...leaving, ...finding },
    writes: writes ? leaving : undefined,
    async check({ ask, call, send, id, sharesSession }) {
      const [found, gone] = [[{ found: true }], [{ found: false }]];
      expect(await ask(leaveQuery)).toEqual(found);
      expect(await call(findQuery, { cell: id })).toEqual(gone);
      const answers = await send([
        { query: leaveQuery },
        { query: findQuery, variables: { cell: id } },
      ]);
      expect(answers.map(({ outcome }) => outcome)).toEqual([found, sharesSession ? found : gone]);
    },
  };
}

export const rows: Row[] = [
  {
    title: "a query needs a valid token",
    reads: { whoAmI: "@signedIn\nSELECT {userId}::int AS id" },
    except: notOnCtxDb("A server function runs no scopes."),
    async check({ ask }) {
      expect(await ask("whoAmI", {}, userToken(1))).toEqual([{ id: 1 }]);
      const forged = tokenWith({ sub: "1" }, "another secret, of at least 32 bytes");
      for (const token of [undefined, forged, tokenWith({ sub: "1", exp: 1 })]) {
        expect(await ask("whoAmI", {}, token)).toBe("UNAUTHENTICATED");
      }
      expect(await ask("whoAmI", {}, tokenWith({ sub: "1", role: "postgres" }))).toBe(
        "SCOPE_REJECTED",
      );
    },
  },
  {
    title: "a provider's public key is no token",
    reads: { membersOnly: "@signedIn\nSELECT 'members' AS audience" },
    except: notOnCtxDb("A server function runs no scopes."),
    async check({ ask }) {
      expect(await ask("membersOnly", {}, tokenWith({ role: "anon" }))).toBe("UNAUTHENTICATED");
    },
  },
  {
    title: "a claim must hold the whole value, and only a scope claim is a list of words",
    reads: {
      needsScope: "@signedIn\n@requireClaim scope=read:posts\nSELECT 1 AS n",
      needsTeam: "@signedIn\n@requireClaim team=admin\nSELECT 1 AS n",
    },
    async check({ ask }) {
      expect(
        await ask("needsScope", {}, tokenWith({ sub: "1", scope: "openid read:posts" })),
      ).toEqual([{ n: 1 }]);
      expect(await ask("needsScope", {}, tokenWith({ sub: "1", scope: "read:posts:own" }))).toBe(
        "SCOPE_REJECTED",
      );
      expect(await ask("needsTeam", {}, tokenWith({ sub: "1", team: "not admin" }))).toBe(
        "SCOPE_REJECTED",
      );
    },
  },
  {
    title: "a provided variable comes from a scope or the query does not run",
    reads: {
      myId: "@signedIn\nSELECT {userId}::int AS mine",
      forgotScope: "SELECT {userId}::int AS mine",
    },
    except: notOnCtxDb("A provided variable is an ordinary argument of a server function."),
    async check({ ask }) {
      expect(await ask("myId", { userId: 2 }, userToken(1))).toBe("INVALID_VARIABLES");
      expect(await ask("myId", {}, tokenWith({ sub: "one" }))).toBe("SCOPE_REJECTED");
      const answer = await ask("forgotScope", {}, userToken(1));
      expect(answer).toBe("SCOPE_REJECTED");
    },
  },
  {
    title: "a scope that crashes refuses the request, and keeps its message and the rows to itself",
    reads: { crashing: "#hook string\n@crash\nSELECT 'private row' AS text, {hook}::text AS hook" },
    scopes: {
      crash: `crashIn(hook, { variables }) { if (variables.hook === hook) throw new Error("private message"); }
        beforeExecute(event) { this.crashIn("before", event); }
        duringExecute(event) { this.crashIn("during", event); }
        afterExecute(event) { this.crashIn("after", event); }`,
    },
    async check({ send }) {
      for (const hook of ["before", "during", "after"]) {
        const [answer] = await send([{ query: "crashing", variables: { hook } }]);
        expect(answer.outcome).toBe("SCOPE_REJECTED");
        expect(answer.text).not.toContain("private");
      }
    },
  },
  {
    title: "policies show each caller their own rows",
    schema: `CREATE TABLE note (owner int NOT NULL);
      INSERT INTO note VALUES (1), (2);
      ALTER TABLE note ENABLE ROW LEVEL SECURITY;
      CREATE POLICY own ON note USING (owner::text = current_setting('request.jwt.claims')::jsonb ->> 'sub');`,
    reads: { myNotes: "@signedIn\n@public\nSELECT owner FROM note" },
    except: { "ctx.db in a read": "It runs by itself, under the server's own role." },
    async check({ ask }) {
      expect(await ask("myNotes", {}, userToken(1))).toEqual([{ owner: 1 }]);
      expect(await ask("myNotes", {}, userToken(2))).toEqual([{ owner: 2 }]);
      expect(await ask("myNotes")).toEqual([]);
    },
  },
  {
    title: "one query's role and claims are not the next one's",
    reads: {
      asMember: "@signedIn\nSELECT current_user::text AS role",
      asServer: `SELECT current_user = session_user AS own,
        coalesce(current_setting('request.jwt.claims', true), '') AS claims`,
    },
    except: notOnCtxDb("A server function runs no scopes, so it has no role of its own."),
    async check({ send }) {
      const answers = await send([{ query: "asMember" }, { query: "asServer" }], userToken(1));
      expect(answers.map(({ outcome }) => outcome)).toEqual([
        [{ role: "member" }],
        [{ own: true, claims: "" }],
      ]);
    },
  },
  {
    title: "one query's time limit is not the next one's",
    reads: {
      hurried: "@timeout 400\nSELECT 1 AS n",
      unhurried: "SELECT nap(0.45) AS n",
    },
    schema:
      "CREATE FUNCTION nap(seconds float8) RETURNS int STABLE LANGUAGE sql AS 'SELECT 2 FROM pg_sleep(seconds)';",
    except: {
      "batch of reads": "Its items run side by side, so the first may wait for the one connection.",
    },
    async check({ send }) {
      const answers = await send([{ query: "hurried" }, { query: "unhurried" }]);
      expect(answers[1].outcome).toEqual([{ n: 2 }]);
    },
  },
  {
    title: "a rate limit has one allowance, whatever the way",
    reads: { limited: "@signedIn\n@rateLimit 2/1h\nSELECT 1 AS n" },
    except: {
      stream: "The streamed copy is another query, with its own allowance.",
      subscription: "The live copy is another query, with its own allowance.",
    },
    async check({ ask, call, id }) {
      expect(await call("limited", {}, userToken(id))).toEqual([{ n: 1 }]);
      expect(await ask("limited", {}, userToken(id))).toEqual([{ n: 1 }]);
      expect(await ask("limited", {}, userToken(id))).toBe("RATE_LIMITED");
      expect(await call("limited", {}, userToken(id))).toBe("RATE_LIMITED");
    },
  },
  {
    title: "a rate limit counts every step",
    reads: { limitedSteps: "@signedIn\n@rateLimit 2/1h\nSELECT 2 AS n" },
    async check({ send, id }) {
      const step = { query: "limitedSteps" };
      const answers = await send([step, step, step], userToken(id));
      expect(answers.map(({ outcome }) => outcome)).toContain("RATE_LIMITED");
    },
  },
  sessionStateRow({
    name: "Setting",
    what: "a setting",
    leave: "PERFORM set_config('app.tenant', 'first', false)",
    isThere: "current_setting('app.tenant', true) IS NOT DISTINCT FROM 'first'",
  }),
  sessionStateRow({
    name: "WrittenSetting",
    what: "a mutation's setting",
    leave: "PERFORM set_config('app.tenant', 'first', false)",
    isThere: "current_setting('app.tenant', true) IS NOT DISTINCT FROM 'first'",
    writes: true,
  }),
  sessionStateRow({
    name: "Role",
    what: "a role",
    leave: "SET ROLE member",
    isThere: "current_user = 'member'",
  }),
  sessionStateRow({
    name: "WrittenRole",
    what: "a mutation's role",
    leave: "SET ROLE member",
    isThere: "current_user = 'member'",
    writes: true,
  }),
  sessionStateRow({
    name: "Lock",
    what: "an advisory lock",
    leave: "PERFORM pg_advisory_lock(13)",
    isThere: "EXISTS (SELECT FROM pg_locks WHERE locktype = 'advisory' AND objid = 13)",
  }),
  sessionStateRow({
    name: "Prepared",
    what: "a prepared statement",
    leave: "EXECUTE 'PREPARE left_behind AS SELECT 1'",
    isThere: "EXISTS (SELECT FROM pg_prepared_statements WHERE name = 'left_behind')",
  }),
  sessionStateRow({
    name: "Cursor",
    what: "a cursor",
    leave: "EXECUTE 'DECLARE left_open CURSOR WITH HOLD FOR SELECT 1'",
    isThere: "EXISTS (SELECT FROM pg_cursors WHERE name = 'left_open')",
    writes: true,
  }),
  sessionStateRow({
    name: "TempTable",
    what: "a temporary table",
    leave: "CREATE TEMP TABLE IF NOT EXISTS basket (item text)",
    isThere: "to_regclass('pg_temp.basket') IS NOT NULL",
    writes: true,
  }),
  sessionStateRow({
    name: "Currval",
    what: "a sequence's currval",
    schema: "CREATE SEQUENCE ticket;",
    leave: "PERFORM nextval('ticket')",
    isThere: "currval('ticket') > 0",
    writes: true,
  }),
];
