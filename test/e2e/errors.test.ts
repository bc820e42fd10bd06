import { beforeAll, expect, test } from "bun:test";
import { onBothDatabases } from "../support/databases.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project } from "../support/project.ts";

const FILES = {
  "schema.sql": `
    CREATE TABLE bill (id int PRIMARY KEY, total int NOT NULL, parts int NOT NULL);
    INSERT INTO bill VALUES (1, 10, 0);
    CREATE TABLE share (parts int NOT NULL, size int GENERATED ALWAYS AS (100 / parts) STORED);
    CREATE TABLE note (code text NOT NULL);
    CREATE SEQUENCE tries;
    CREATE FUNCTION refuse(code text) RETURNS int LANGUAGE plpgsql AS $$
      BEGIN IF code <> '' THEN RAISE EXCEPTION 'Not today.' USING ERRCODE = code; END IF; RETURN 1; END $$;
    CREATE FUNCTION refuse_late() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM refuse(NEW.code); RETURN NULL; END $$;
    CREATE CONSTRAINT TRIGGER late AFTER INSERT ON note INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION refuse_late();
    CREATE FUNCTION clash() RETURNS int LANGUAGE plpgsql AS $$
      BEGIN PERFORM nextval('tries'); PERFORM pg_sleep(0.3); RETURN refuse('40001'); END $$;`,
  "q.squeal": `
    -- name: refuse\n#code string\nSELECT refuse({code});
    -- name: addNote :exec\n#code string\nINSERT INTO note VALUES ({code});
    -- name: notes :one :pluck\nSELECT count(*)::int FROM note;
    -- name: divide\n#by int\nSELECT total / {by} AS part FROM bill;
    -- name: filterByShare\n#by int\nSELECT id FROM bill WHERE total % ({by} - 1) = 0;
    -- name: addShare\n#parts int\nINSERT INTO share VALUES ({parts});
    -- name: storedZero\n#id int\n#count int\nSELECT total / parts AS part FROM bill WHERE id = {id} LIMIT {count};
    -- name: clash\n@isolation serializable\n@timeout 500\nSELECT clash();`,
};

onBothDatabases("An error", FILES, (serve) => {
  let server: unknown;
  beforeAll(async () => {
    server = await serve();
  });

  test.each([
    ["AP001", "422 RAISED"],
    ["P0002", "422 RAISED"],
    ["22023", "422 RAISED"],
    ["45000", "422 RAISED"],
    ["23505", "409 CONSTRAINT_VIOLATION"],
    ["42501", "403 FORBIDDEN"],
  ])("raised with ERRCODE %s, in the statement or at the commit, is %s", async (code, outcome) => {
    for (const name of ["refuse", "addNote"]) {
      const { status, error } = await server.call(name, { code });
      expect(`${status} ${error.code}`).toBe(outcome);
      expect(error.message === "Not today.").toBe(error.code === "RAISED");
    }
    expect(await server.data("notes")).toBe(0);
  });

  test("of division by zero is the caller's only if the caller's value can be the cause", async () => {
    expect(await server.outcome("divide", { by: 0 })).toBe("400 INVALID_VARIABLES");
    expect(await server.outcome("filterByShare", { by: 1 })).toBe("400 INVALID_VARIABLES");
    expect(await server.outcome("addShare", { parts: 0 })).toBe("400 INVALID_VARIABLES");
    expect(await server.outcome("storedZero", { id: 1, count: 5 })).toBe("500 INTERNAL");
  });
});

describeWith(POSTGRES)("On real Postgres", () => {
  test("all tries share one @timeout", async () => {
    const { url, sql } = await newDatabase(FILES["schema.sql"]);
    const server = await (await Project.generated(FILES)).serveOn(url);
    const tries = async () => (await sql`SELECT last_value::int AS n FROM tries`)[0].n;
    expect(await server.outcome("clash")).toBe("504 TIMEOUT");
    expect(await tries()).toBeLessThanOrEqual(2);
    const batch = await server.post("/batch", {
      queries: [{ hash: server.hashOf("clash") }],
      atomic: true,
    });
    expect(batch.status).toBe(504);
    expect(await tries()).toBeLessThanOrEqual(4);
  });

  test("a write whose clean-up fails is a success, and its connection is not used again", async () => {
    const role = `limited_${Date.now()}`;
    const { url, sql } = await newDatabase(`${FILES["schema.sql"]}
      ALTER TABLE note ADD backend int DEFAULT pg_backend_pid();
      CREATE ROLE ${role} LOGIN PASSWORD 'secret';
      GRANT ALL ON note TO ${role};
      REVOKE EXECUTE ON FUNCTION pg_advisory_unlock_all FROM PUBLIC;`);
    const limited = Object.assign(new URL(url), { username: role, password: "secret" });
    const server = await (await Project.generated(FILES)).serveOn(limited.href, { poolSize: 1 });
    expect(await server.outcome("addNote", { code: "" })).toBe("200 OK");
    expect(await server.outcome("addNote", { code: "AP001" })).toBe("422 RAISED");
    expect(await server.outcome("addNote", { code: "" })).toBe("200 OK");
    expect(await sql`SELECT DISTINCT backend FROM note`).toHaveLength(2);
  });
});
