import { describe, expect, test } from "bun:test";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project } from "../support/project.ts";

const optional = (name) => `\${${name}:-}`;
const required = (name) => `\${${name}}`;
const FILES = {
  "schema.sql": "CREATE TABLE places (name text NOT NULL); INSERT INTO places VALUES ('embedded');",
  "place.squeal": ":one :pluck\nSELECT name FROM places;",
  "place.squeal.test.yaml": "cases:\n  - name: reads\n    expect:\n      data: embedded\n",
  "squeal.config.json": { server: { connectionString: optional("DATABASE_URL") } },
};

describe("a setting with an empty fallback", () => {
  test("is left out by the development commands", async () => {
    const project = new Project(FILES).configure({
      server: {
        connectionString: optional("DATABASE_URL"),
        listenConnectionString: optional("DIRECT_URL"),
        replicas: [optional("REPLICA_URL")],
        adminPort: optional("ADMIN_PORT"),
      },
      rateLimit: { store: optional("REDIS_URL") },
      tracing: { endpoint: optional("TRACES_URL") },
    });
    for (const command of ["generate", "check", "test", "migrate", "migrate status", "query place"])
      expect({ command, ...(await project.run(command.split(" "))) }).toMatchObject({
        command,
        code: 0,
      });
    const dev = await project.serve({ command: "dev", env: { DATABASE_URL: "" } });
    expect(await dev.data("place")).toBe("embedded");
  });

  test.each([[[]], [["--workers", "2"]]])(
    "stops serve %p, which names the variable",
    async (flags) => {
      const project = await Project.generated(FILES);
      const { code, output } = await project.run(["serve", "--port", "0", ...flags]);
      expect(code).toBe(1);
      expect(output).toContain(
        "server.connectionString needs the environment variable DATABASE_URL",
      );
      expect(project.has(".squeal/data")).toBe(false);
    },
  );

  test("does not let serve drop a check of tokens", async () => {
    const project = new Project(FILES).configure({
      server: {},
      scopes: { default: ["@squeal/jwt"] },
      jwt: { secret: "s".repeat(32), audience: optional("AUDIENCE") },
    });
    const { code, output } = await (await project.generate()).run(["serve", "--port", "0"]);
    expect([code, output]).toEqual([
      1,
      expect.stringContaining("jwt.audience needs the environment variable"),
    ]);
  });
});

describeWith(POSTGRES)("the same config, with the variable set", () => {
  test.each(["serve", "dev"])("puts %s on real Postgres", async (command) => {
    const { url } = await newDatabase(FILES["schema.sql"].replace("embedded", "real"));
    const server = await (await Project.generated(FILES)).serve({
      command,
      env: { DATABASE_URL: url },
    });
    expect(await server.data("place")).toBe("real");
  });
});

test("an unset variable that is saved under dev is reported, and the last good state is served", async () => {
  const jwt = { secret: "s".repeat(32) };
  const good = { server: {}, scopes: { signedIn: ["@squeal/jwt"] }, jwt };
  const dev = await new Project({ ...FILES, "squeal.config.json": good }).serve({ command: "dev" });
  const save = (changes) => dev.save({ "squeal.config.json": { ...good, ...changes } });
  for (const changes of [
    { server: { connectionString: required("MISSING") } },
    { jwt: { ...jwt, issuer: required("MISSING") } },
  ]) {
    const output = await save(changes);
    expect(output).toMatch(/error \[config-unset\].*MISSING/);
    expect(output).not.toContain("ready");
    expect(await dev.data("place")).toBe("embedded");
  }
  expect(await save({ tracing: { endpoint: required("MISSING") } })).toMatch(
    /warning \[config-unset\].*MISSING/,
  );
  expect(await save({})).not.toContain("MISSING");
});
