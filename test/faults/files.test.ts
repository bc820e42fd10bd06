import { beforeAll, expect, test } from "bun:test";
import { scope } from "../support/databases.ts";
import { connect, newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project, until } from "../support/project.ts";
import { download, listFolder, PNG, png, pngOf, startUpload, upload } from "../support/uploads.ts";

const SCHEMA = `
  CREATE TABLE photo (
    id int PRIMARY KEY,
    -- @file
    key text NOT NULL
  );
  CREATE SEQUENCE attempt;
  CREATE FUNCTION trouble() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    IF NEW.id = 50 AND nextval('attempt') < 3 THEN RAISE serialization_failure; END IF;
    IF NEW.id = 60 THEN PERFORM pg_advisory_xact_lock(60); END IF;
    RETURN NULL;
  END $$;
  CREATE CONSTRAINT TRIGGER trouble AFTER INSERT ON photo INITIALLY DEFERRED
    FOR EACH ROW EXECUTE FUNCTION trouble();
  CREATE TABLE inbox (
    -- @file
    key text
  );
  CREATE FUNCTION divert() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    INSERT INTO photo VALUES (70, NEW.key);
    RETURN NULL;
  END $$;
  CREATE TRIGGER divert BEFORE INSERT ON inbox FOR EACH ROW EXECUTE FUNCTION divert();`;

const queries = (rules: string) => `
  -- name: add
  #id int
  #photo file(${rules})
  @isolation serializable
  INSERT INTO photo VALUES ({id}, {photo.key});
  -- name: addDiverted
  #photo file
  INSERT INTO inbox VALUES ({photo.key});
  -- name: addInCte
  #photo file
  WITH added AS (INSERT INTO photo VALUES (80, {photo.key})) UPDATE inbox SET key = NULL WHERE false;
  -- name: addByScope
  #photo file
  @keep
  UPDATE inbox SET key = {photo.key} WHERE false;
  -- name: keepKey :server
  #key string
  INSERT INTO photo VALUES (90, {key});
  -- name: photo :file
  #id int
  SELECT key FROM photo WHERE id = {id};`;

describeWith(POSTGRES)("uploads that meet trouble", () => {
  let project: Project;
  let keptHash: string;
  let folders = 0;
  beforeAll(async () => {
    project = await Project.generated({
      "schema.sql": SCHEMA,
      "q.squeal": queries("..9MB"),
      "squeal.config.json": { scopes: { keep: "./keep.js" } },
      "keep.js": scope(
        "afterExecute({ variables }, ctx) { return keepKey(ctx.db, { key: variables.photo.key }); }",
        'import { keepKey } from "./q.squeal.server.js";',
      ),
    });
    keptHash = project.whitelist().find(({ name }) => name === "add").hash;
    await project.run(["release", "v1"]);
    await project.write({ "q.squeal": queries("..1MB, image/png") }).generate();
  });

  async function serve(storage = {}, limits = {}) {
    const { url, sql } = await newDatabase(SCHEMA);
    const dir = `files/${++folders}`;
    const server = await project
      .configure({ storage: { dir, ...storage } })
      .serveOn(url, { limits });
    return { server, sql, url, list: () => listFolder(project, dir) };
  }

  test("a retry stores one file, and a write that counts no row may still keep one", async () => {
    const { server, list } = await serve();
    expect((await upload(server, "add", { id: 50 }, { photo: png() })).status).toBe(200);
    expect(list()).toHaveLength(1);
    for (const name of ["addDiverted", "addInCte", "addByScope"])
      expect((await upload(server, name, {}, { photo: png() })).data).toEqual({ rowsAffected: 0 });
    for (const id of [50, 70, 80, 90])
      expect(await (await download(server, "photo", { id })).bytes()).toEqual(PNG);
  });

  test("a kept query takes today's limits", async () => {
    const { server } = await serve();
    server.hashOf = () => keptHash;
    const photos = [png(), png(pngOf(2 ** 20 + 1)), new File(["a"], "a.txt")];
    const answers = await Promise.all(
      photos.map((photo, id) => upload(server, "add", { id }, { photo })),
    );
    expect(answers.map(({ status }) => status)).toEqual([200, 413, 415]);
  });

  test("the file stays if the outcome is unknown", async () => {
    const { server, sql, url, list } = await serve();
    await connect(url)`SELECT pg_advisory_lock(60)`;
    const answer = upload(server, "add", { id: 60 }, { photo: png() });
    await until(async () => {
      const cut = await sql`SELECT pg_terminate_backend(pid) FROM pg_stat_activity
        WHERE wait_event = 'advisory' AND datname = current_database()`;
      return cut.length > 0;
    });
    expect((await answer).error.code).toBe("OUTCOME_UNKNOWN");
    expect(list()).toHaveLength(1);
  });

  test("a stalled upload is ended, and gives up its place", async () => {
    const { server, list } = await serve({ stallMs: 1500, uploadsAtOnce: 1 });
    const stalled = startUpload(server, "add", { id: 1 });
    stalled.send(pngOf(20_000));
    await until(() => list().length > 0);
    expect((await upload(server, "add", { id: 2 }, { photo: png() })).status).toBe(503);
    const trickle = setInterval(() => stalled.send("x"), 50);
    expect(await stalled.status.finally(() => clearInterval(trickle))).toBe(408);
    expect(list()).toEqual([]);
    expect((await upload(server, "add", { id: 2 }, { photo: png() })).status).toBe(200);
  });

  test("the statement's clock waits for the bytes, and so does SIGTERM, up to its limit", async () => {
    const { server, sql, list } = await serve({}, { statementMs: 700, shutdownMs: 1500 });
    const [slow, endless] = [1, 2].map((id) => startUpload(server, "add", { id }));
    for (const one of [slow, endless]) one.send(pngOf(20_000));
    await until(() => list().length === 2);
    await Bun.sleep(800);
    const exited = server.stop();
    await server.waitFor(/Stopping/);
    slow.end();
    expect(await slow.status).toBe(200);
    await exited;
    expect(list()).toEqual((await sql`SELECT key FROM photo`).map(({ key }) => key));
  });

  test("storage that fails writes no row, and a key of another form finds no file", async () => {
    const { server, sql } = await serve({ dir: "schema.sql/files" });
    expect((await upload(server, "add", { id: 1 }, { photo: png() })).error.code).toBe(
      "UNAVAILABLE",
    );
    expect(await sql`SELECT FROM photo`).toHaveLength(0);

    const other = await serve({ dir: "." });
    const keys = [
      "schema.sql",
      "../schema.sql",
      project.path("schema.sql"),
      "",
      `f_${"0".repeat(32)}`,
    ];
    for (const [id, key] of keys.entries()) {
      await other.sql`INSERT INTO photo VALUES (${id}, ${key})`;
      expect((await download(other.server, "photo", { id })).status).toBe(404);
    }
  });
});
