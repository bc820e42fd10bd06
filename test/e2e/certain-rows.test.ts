import { beforeAll, expect, test } from "bun:test";
import { scope } from "../support/databases.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith, program } from "../support/programs.ts";
import { Project } from "../support/project.ts";
import { strictTsc } from "../support/tsc.ts";

const SCHEMA = "CREATE TABLE note (id int PRIMARY KEY); CREATE TABLE spam (id int);";
/** It writes elsewhere, so that a missing rollback shows. */
const DIVERT = `
  CREATE FUNCTION divert() RETURNS trigger LANGUAGE plpgsql AS
    'BEGIN IF NEW.id > 0 THEN RETURN NEW; END IF; INSERT INTO spam VALUES (NEW.id); RETURN NULL; END';
  CREATE TRIGGER divert BEFORE INSERT ON note FOR EACH ROW EXECUTE FUNCTION divert();`;
const INSERT = "#id int\nINSERT INTO note VALUES ({id}) RETURNING id;";

describeWith(POSTGRES)("a :one query with a certain row", () => {
  let project: unknown;
  let database: unknown;
  const countRows = async (table) => (await database.sql.unsafe(`TABLE ${table}`)).length;

  beforeAll(async () => {
    database = await newDatabase(SCHEMA + DIVERT);
    project = await Project.generated({
      "schema.sql": SCHEMA,
      "package.json": { type: "module" },
      "squeal.config.json": {
        scopes: { hide: "./hide.js" },
        targets: { python: { out: "api" }, openapi: { out: "openapi.json" } },
      },
      "hide.js": scope("afterExecute(event) { event.results = []; }"),
      "add.squeal": `:one\n${INSERT}`,
      "hidden.squeal": `:one\n@hide\n${INSERT}`,
      "direct.squeal": `:one :server\n${INSERT}`,
      "find.squeal": ":one\nSELECT id FROM note;",
    });
  });

  test("is typed without null in every target", async () => {
    project.write({
      "use.ts": `import { addQuery } from "./add.squeal.js";
        import { direct } from "./direct.squeal.server.js";
        import { findQuery } from "./find.squeal.js";
        export const sum = async (db: Parameters<typeof direct>[0]) =>
          (await addQuery({ id: 1 })).id + (await direct(db, { id: 1 })).id;
        // @ts-expect-error
        export const first = async () => (await findQuery()).id;`,
    });
    expect(await strictTsc(project)).toBe("");
    const { paths } = JSON.parse(project.read("openapi.json"));
    const allowsNull = (query) => {
      const { hash } = project.whitelist().find(({ name }) => name === query);
      return JSON.stringify(paths[`/q/${hash}`].post.responses[200]).includes('"null"');
    };
    expect(["add", "find"].map(allowsNull)).toEqual([false, true]);
  });

  test("fails and rolls back if a scope or a changed database takes the row", async () => {
    const server = await project.serveOn(database.url);
    expect(await server.outcome("hidden", { id: 1 })).toBe("409 UNEXPECTED_ROW_COUNT");
    expect(await server.outcome("add", { id: 0 })).toBe("409 UNEXPECTED_ROW_COUNT");
    expect([await countRows("note"), await countRows("spam")]).toEqual([0, 0]);
    expect(await server.data("add", { id: 1 })).toEqual({ id: 1 });
    await server.stop();
  });

  test("does the same as a server function", async () => {
    const { direct } = await project.import("direct.squeal.server.ts");
    const error = await direct(database.sql, { id: 0 }).catch((thrown) => thrown);
    expect([error.code, await countRows("spam")]).toEqual(["UNEXPECTED_ROW_COUNT", 0]);
    expect(await direct(database.sql, { id: 2 })).toEqual({ id: 2 });
  });

  describeWith("python")("in Python", () => {
    test("does the same", async () => {
      const script = `
import psycopg, sys
from api import SquealError
from api.server import direct
db = psycopg.connect(sys.argv[1], autocommit=True)
print(direct.__annotations__["return"], direct(db, id=3).id)
try: direct(db, id=0)
except SquealError as error: print(error.code)`;
      const python = `${program("python")}/python`;
      const { output } = await project.exec([python, "-c", script, database.url]);
      expect(output).toMatch(/^\w+ 3\nUNEXPECTED_ROW_COUNT\n$/);
      expect(await countRows("spam")).toBe(0);
    });
  });

  test("keeps its hash when the row becomes uncertain, and its promise to a kept release", async () => {
    const hashes = () => project.whitelist().map(({ hash }) => hash);
    const before = hashes();
    await project.run(["release", "v1"]);
    await project.write({ "schema.sql": SCHEMA + DIVERT }).generate();
    expect(hashes()).toEqual(before);
    expect(project.whitelist().filter(({ certainRow }) => certainRow)).toEqual([]);
    expect((await project.diagnostics()).map(({ message }) => message)).toContain(
      'The schema breaks "add" of release v1: it can now give no row.',
    );
    const withRelease = await project.serve();
    expect(await withRelease.outcome("add", { id: 0 })).toBe("409 UNEXPECTED_ROW_COUNT");
    await withRelease.stop();

    project.remove("releases");
    expect(await (await project.serve()).data("add", { id: 0 })).toBeNull();
  });
});
