import { beforeAll, describe, expect, test } from "bun:test";
import { freePort } from "../../scripts/free-port.ts";
import { scope } from "../support/databases.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project, until } from "../support/project.ts";

const SCHEMA = "CREATE TABLE pets (id serial PRIMARY KEY, name text NOT NULL UNIQUE);";
const CONFIG = { scopes: { default: ["./who.ts"] }, providedVariables: { who: "string" } };
const WHO = `import { NAME } from "./name.ts";\n${scope("beforeExecute({ variables }) { variables.who = NAME; }")}`;
const FILES = {
  "squeal.config.json": CONFIG,
  "who.ts": WHO,
  "name.ts": 'export const NAME = "ada";',
  "migrations/0001_pets.sql": SCHEMA,
  "seed.sql": "INSERT INTO pets (name) VALUES ('Rex');",
  "pets.squeal": "SELECT * FROM pets ORDER BY id;",
  "me.squeal": ":one :pluck\nSELECT {who};",
  "addPet.squeal": "#name string\nINSERT INTO pets (name) VALUES ({name});",
};

describe("squeal dev", () => {
  let project: unknown;
  let dev: unknown;
  beforeAll(async () => {
    project = new Project(FILES);
    dev = await project.serve({ command: "dev" });
  });

  test("generates, migrates, seeds and serves, and prints the console's address", async () => {
    expect(dev.output).toContain(`${dev.url}/console`);
    expect(await dev.data("pets")).toEqual([{ id: 1, name: "Rex" }]);
    expect(await project.diagnostics()).toEqual([]);
  });

  test("an error shows its cause", async () => {
    const { error } = await dev.call("addPet", { name: "Rex" });
    expect(error.code).toBe("CONSTRAINT_VIOLATION");
    expect(error.message).toContain("duplicate key value");
  });

  test("the console refuses other hosts, origins, sites and proxies", async () => {
    const statusWith = async (headers) => (await dev.send("/console", { headers })).status;
    const { port } = new URL(dev.url);
    expect(await statusWith({})).toBe(200);
    expect(
      await statusWith({ host: `localhost:${port}`, origin: `http://localhost:${port}` }),
    ).toBe(200);
    for (const headers of [
      { host: `rebound.example:${port}` },
      { host: `localhost.example:${port}` },
      { host: "localhost:1" },
      { origin: "http://localhost:1" },
      { origin: "null" },
      { "sec-fetch-site": "same-site" },
      { "x-forwarded-for": "192.0.2.1" },
    ])
      expect([headers, await statusWith(headers)]).toEqual([headers, 403]);
    expect(await dev.outcome("pets", {}, { headers: { host: "rebound.example" } })).toBe(
      "403 FORBIDDEN",
    );
  });

  test("takes in a new query, a scope's import, and a new migration", async () => {
    await dev.save({ "more/count.squeal": ":one :pluck\nSELECT count(*) FROM pets;" });
    expect(await dev.data("count")).toBe(1);
    await dev.save({ "name.ts": 'export const NAME = "grace";' });
    expect(await dev.data("me")).toBe("grace");
    await dev.save({ "migrations/0002_age.sql": "ALTER TABLE pets ADD age int;" });
    expect(await dev.data("pets")).toEqual([{ id: 1, name: "Rex", age: null }]);
  });

  test("an edited migration is pushed, and the rows are kept", async () => {
    await dev.save({
      "migrations/0002_age.sql":
        "ALTER TABLE pets ADD age int, ADD tame bool NOT NULL DEFAULT true;",
    });
    expect(await dev.data("pets")).toEqual([{ id: 1, name: "Rex", age: null, tame: true }]);
  });

  test.each([
    ["pets.squeal", "SELECT nope FROM pets;", "unknown-column"],
    ["migrations/0001_pets.sql", "CREATE TABLE pets (", "0001_pets.sql:1"],
    ["name.ts", "export const NAME = ;", "name.ts"],
    ["squeal.config.json", "{ nope", "config-syntax"],
  ])("a broken %s leaves the last good state", async (file, text, said) => {
    const [good, whitelist] = [project.read(file), project.read("squeal.whitelist")];
    const output = await dev.save({ [file]: text });
    expect(output).toContain(said);
    expect(output).toContain("Still serving");
    expect(project.read("squeal.whitelist")).toBe(whitelist);
    expect((await dev.data("pets"))[0].name).toBe("Rex");
    expect(await dev.data("me")).toBe("grace");
    expect(await dev.save({ [file]: good })).toContain("4 queries ready");
  });

  test("a new scope that is broken leaves the client and the whitelist as they are served", async () => {
    const [query, whitelist, client] = ["pets.squeal", "squeal.whitelist", "pets.squeal.ts"].map(
      (one) => project.read(one),
    );
    const config = { ...CONFIG, scopes: { ...CONFIG.scopes, extra: ["./extra.ts"] } };
    await dev.save({ "extra.ts": "export default class {", "squeal.config.json": config });
    const output = await dev.save({ "pets.squeal": `@extra\n${query}` });
    expect(output).toContain("extra.ts");
    expect(output).not.toContain("the config does not have");
    expect([project.read("squeal.whitelist"), project.read("pets.squeal.ts")]).toEqual([
      whitelist,
      client,
    ]);
    await dev.save({ "extra.ts": scope("beforeExecute(_, ctx) { ctx.throw(403); }") });
    expect((await dev.call("pets")).status).toBe(403);
    await dev.save({ "pets.squeal": query });
  });

  test("reads .env again, for scopes too", async () => {
    const good = project.read("name.ts");
    await dev.save({ "name.ts": 'export const NAME = process.env.PET_OWNER ?? "nobody";' });
    for (const [text, name] of [
      ["PET_OWNER=one", "one"],
      ["PET_OWNER=two", "two"],
      ["# none", "nobody"],
    ]) {
      await dev.save({ ".env": text });
      expect(await dev.data("me")).toBe(name);
    }
    await dev.save({ "name.ts": good });
  });

  test("a schema edit that would lose data waits for a push", async () => {
    const good = project.read("migrations/0002_age.sql");
    expect(
      await dev.save({ "migrations/0002_age.sql": "ALTER TABLE pets ADD age int;" }),
    ).toContain("migration-loses-data");
    expect((await dev.data("pets"))[0].tame).toBe(true);
    await dev.save({ "migrations/0002_age.sql": good });
  });

  test("squeal query goes through it, since it holds the database", async () => {
    await project.run(["query", "addPet", "--var", "name=Tom", "--commit"]);
    expect(await dev.data("count")).toBe(2);
    const { code, stderr } = await project.run(["query", "addPet", "--var", "name:={"]);
    expect([code, stderr]).toEqual([1, expect.stringContaining("must be JSON")]);
  });

  test("seeds run once, and the data outlasts a restart; serve has no console", async () => {
    expect(await dev.save({ "seed.sql": "INSERT INTO pets (name) VALUES ('Max');" })).toContain(
      "seed-edited",
    );
    expect(await dev.stop()).toBe(0);
    const again = await project.serve({ command: "dev" });
    expect((await again.data("pets")).map(({ name }) => name)).toEqual(["Rex", "Tom"]);
    await again.stop();
    const server = await project.serve();
    expect(await server.data("count")).toBe(2);
    for (const path of ["/", "/console", "/console/events"])
      expect((await server.send(path)).status).toBe(404);
    await server.stop();
  });
});

describeWith(POSTGRES)("squeal dev on real Postgres", () => {
  test("starts on a broken project, and never migrates or seeds the database", async () => {
    const { url, sql } = await newDatabase(SCHEMA);
    const project = new Project({ ...FILES, "me.squeal": "SELEC 1" }).configure({
      server: { connectionString: url },
    });
    const dev = await project.serve({ command: "dev", env: { HOST: "0.0.0.0" } });
    expect(dev.url).toStartWith("http://127.0.0.1:");
    expect(dev.output).toContain("me.squeal:1:1");
    await dev.save({ "me.squeal": FILES["me.squeal"] });
    expect(await dev.data("pets")).toEqual([]);
    expect(await sql`SELECT nspname FROM pg_namespace WHERE nspname = 'squeal'`).toHaveLength(0);
    await dev.stop();
  });
});

test("once dev says that it is ready, it knows the queries", async () => {
  const project = await Project.generated(FILES);
  const port = freePort();
  const dev = project.start(["dev", "--port", String(port)]);
  dev.url = `http://127.0.0.1:${port}`;
  await until(async () => (await dev.send("/readyz").catch(() => undefined))?.status === 200);
  expect(await dev.data("me")).toBe("ada");
});
