// One project, in SQL that every engine reads, and the answers that every engine must give.
import { afterAll, beforeAll, expect, test } from "bun:test";
import { scope } from "../support/databases.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project, type Server, until } from "../support/project.ts";
import { ENDLESS, newSqliteFile } from "../support/sqlite.ts";
import { png, toForm } from "../support/uploads.ts";

const ENGINES = [
  { engine: "postgres", programs: [POSTGRES], open: async (sql) => (await newDatabase(sql)).url },
  { engine: "sqlite", programs: [], open: newSqliteFile },
];

const files = {
  "schema.sql": `
    CREATE TABLE team (id INTEGER PRIMARY KEY, name TEXT NOT NULL, CONSTRAINT team_name UNIQUE (name));
    CREATE TABLE player (
      id INTEGER PRIMARY KEY,
      team_id INTEGER NOT NULL REFERENCES team DEFERRABLE INITIALLY DEFERRED,
      score INTEGER NOT NULL CONSTRAINT fair_score CHECK (score >= 0),
      active BOOLEAN NOT NULL DEFAULT TRUE,
      joined TIMESTAMPTZ NOT NULL DEFAULT CURRENT_TIMESTAMP);
    CREATE TABLE counter (n INTEGER NOT NULL);
    CREATE TABLE photo (
      id INTEGER PRIMARY KEY,
      -- @file
      file_key TEXT NOT NULL);
    INSERT INTO counter VALUES (0);`,
  "q.squeal": `
    -- name: addTeam :exec
    #id int
    #name string
    INSERT INTO team VALUES ({id}, {name});
    -- name: addPlayer :one
    #id int
    #team int
    #score int
    INSERT INTO player (id, team_id, score) VALUES ({id}, {team}, {score}) RETURNING id, active;
    -- name: foundTeam :transaction :exec
    #id int
    #players rows(id int, score int)
    -- step: team
    INSERT INTO team VALUES ({id}, 'Team ' || CAST({id} AS TEXT)) RETURNING id;
    INSERT INTO player (id, team_id, score) SELECT p.id, {team.id}, p.score FROM {players} p;
    -- name: teams :nested
    #ids int[]
    SELECT t.id, p.score AS "players[]__score", p.id AS "players[]__id"
    FROM team t LEFT JOIN player p ON p.team_id = t.id WHERE t.id IN ({ids}) ORDER BY t.id, p.id;
    -- name: team :one
    #id int
    @route GET /teams/:id
    @live
    SELECT name FROM team WHERE id = {id};
    -- name: joinedBetween :pluck
    #id int
    #start isoTimestamp
    #end isoTimestamp
    SELECT id FROM player WHERE id = {id} AND joined > {start} AND joined < {end};
    -- name: numbers :stream :pluck
    #count int
    WITH RECURSIVE up (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM up WHERE n < {count}) SELECT n FROM up;
    -- name: count :transaction :one :pluck
    @isolation serializable
    -- step: before
    SELECT n FROM counter;
    UPDATE counter SET n = {before.n} + 1 RETURNING n;
    -- name: endless
    @timeout 100
    SELECT ${ENDLESS} AS n;
    -- name: addPhoto :exec
    #id int
    #photo file(..1MB)
    INSERT INTO photo VALUES ({id}, {photo.key});
    -- name: photo :file
    #id int
    SELECT file_key AS key FROM photo WHERE id = {id};
    -- name: addRefused :exec
    #id int
    @refuse
    INSERT INTO team VALUES ({id}, 'Refused');`,
  "refuse.ts": scope("afterExecute(event, ctx) { ctx.throw(403); }"),
};

for (const { engine, programs, open } of ENGINES) {
  describeWith(...programs)(`an app on ${engine}`, () => {
    let server: Server;
    beforeAll(async () => {
      const project = new Project(files).configure({ engine, scopes: { refuse: ["./refuse.ts"] } });
      await project.generate();
      server = await project.serveOn(await open(files["schema.sql"]), { quickAfter: 0 });
      await server.data("addTeam", { id: 1, name: "Otters" });
    });
    afterAll(() => server?.stop());
    const item = (name, variables) => ({ hash: server.hashOf(name), variables });

    test("names the constraint that a write breaks", async () => {
      const errors = [
        (await server.call("addTeam", { id: 2, name: "Otters" })).error,
        (await server.call("addPlayer", { id: 1, team: 1, score: -1 })).error,
      ];
      expect(errors).toMatchObject([
        { code: "CONSTRAINT_VIOLATION", details: { constraint: "team_name" } },
        { code: "CONSTRAINT_VIOLATION", details: { constraint: "fair_score" } },
      ]);
    });

    test("runs steps with rows, and nests a join", async () => {
      const players = [10, 11].map((id) => ({ id, score: 2 * id }));
      await server.data("foundTeam", { id: 10, players });
      await server.data("foundTeam", { id: 11, players: [] });
      expect(await server.data("teams", { ids: [10, 11, 12] })).toEqual([
        { id: 10, players },
        { id: 11, players: [] },
      ]);
    });

    test("checks a deferred key at the end of an atomic batch, or of a lone write", async () => {
      const player = { id: 20, team: 20, score: 0 };
      expect(await server.outcome("addPlayer", player)).toBe("409 CONSTRAINT_VIOLATION");
      const queries = [item("addPlayer", player), item("addTeam", { id: 20, name: "Late" })];
      expect((await server.post("/batch", { queries, atomic: true })).results).toEqual([
        { data: { id: 20, active: true } },
        { data: null },
      ]);
    });

    test("compares a bound time with CURRENT_TIMESTAMP, whatever its zone", async () => {
      await server.data("addPlayer", { id: 30, team: 1, score: 0 });
      const at = (minutes) =>
        new Date(Date.now() + (minutes + 120) * 60_000).toISOString().replace("Z", "+02:00");
      expect(await server.data("joinedBetween", { id: 30, start: at(-5), end: at(5) })).toEqual([
        30,
      ]);
      expect(await server.data("joinedBetween", { id: 30, start: at(5), end: at(9) })).toEqual([]);
    });

    test("keeps each of many writes at once that it acknowledges, and no other", async () => {
      const ids = Array.from({ length: 120 }, (_, index) => 1000 + (index >> 1));
      const outcomes = await Promise.all(
        ids.map((id) => server.outcome("addTeam", { id, name: `Many ${id}` })),
      );
      expect(ids.filter((_, index) => outcomes[index] === "200 OK")).toEqual([...new Set(ids)]);
      expect(new Set(outcomes)).toEqual(new Set(["200 OK", "409 CONSTRAINT_VIOLATION"]));
      expect(await server.data("teams", { ids })).toHaveLength(60);
    });

    test("loses no update under @isolation", async () => {
      const counts = await Promise.all([1, 2, 3, 4].map(() => server.data("count")));
      expect(counts.toSorted()).toEqual([1, 2, 3, 4]);
    });

    test("undoes a write that a scope refuses", async () => {
      expect(await server.outcome("addRefused", { id: 40 })).toBe("403 SCOPE_REJECTED");
      expect(await server.data("team", { id: 40 })).toBeNull();
    });

    test("streams rows in order", async () => {
      const { text } = await server.call("numbers", { count: 30_000 });
      expect(text).toBe(`${Array.from({ length: 30_000 }, (_, index) => index + 1).join("\n")}\n`);
    });

    test("stops a statement at its @timeout, and goes on serving", async () => {
      expect(await server.outcome("endless")).toBe("504 TIMEOUT");
      expect((await server.send("/teams/1")).text).toBe('{"name":"Otters"}');
      expect((await server.send("/readyz")).status).toBe(200);
    });

    test("pushes a write to a subscriber", async () => {
      const socket = new WebSocket(`${server.url.replace("http", "ws")}/live`);
      const seen = [];
      socket.onmessage = ({ data }) => seen.push(JSON.parse(data).data);
      socket.onopen = () => socket.send(JSON.stringify({ id: 1, ...item("team", { id: 50 }) }));
      await until(() => seen.length === 1);
      await server.data("addTeam", { id: 50, name: "Live" });
      await until(() => seen.length === 2);
      socket.close();
      expect(seen).toEqual([null, { name: "Live" }]);
    });

    test("stores a file, and sends it back", async () => {
      const photo = png();
      const body = toForm({ id: 1 }, { photo });
      const stored = await server.send(`/q/${server.hashOf("addPhoto")}`, { method: "POST", body });
      expect(stored.text).toBe('{"data":null}');
      const sent = await fetch(`${server.url}/q/${server.hashOf("photo")}?variables={"id":1}`);
      expect(await sent.bytes()).toEqual(await photo.bytes());
    });

    test("shows a plan", async () => {
      const args = ["query", "team", "--var", "id=1"];
      const { stdout, code } = await server.project.run([...args, "--analyze"]);
      expect([code, stdout]).toEqual([0, expect.stringMatching(/took [\d.]+ ms for 1 row/)]);
      expect(stdout).toContain("team");
      expect(stdout).not.toContain("undefined");
    });
  });
}
