import { expect, test } from "bun:test";
import { Project } from "../support/project.ts";

test("what an engine cannot do is an error at its place, in a build and in serve", async () => {
  const project = new Project({
    "squeal.config.json": {
      engine: "sqlite",
      scopes: { default: "@squeal/jwt" },
      jwt: { secret: "x".repeat(32), roles: "member" },
      server: { replicas: "sqlite:copy.db" },
      jobs: { mail: "./mail.ts" },
    },
    "mail.ts": 'import "./auth.ts";\nexport default () => {};',
    "auth.ts": 'import { Scope, pool } from "@squeal/server";\nconsole.log(pool, Scope);',
    "one.squeal": "SELECT 1 AS one",
  });
  const { code, output } = await project.run(["generate"]);
  expect([code, project.has("squeal.whitelist")]).toEqual([1, false]);
  for (const feature of ["roles", "replicas", "background jobs"])
    expect(output).toMatch(
      new RegExp(`config.json:.*On SQLite, Squeal does not support ${feature}`),
    );
  expect(output).toMatch(/auth.ts:1:1.*does not support a pool/);
  expect((await project.run(["serve", "--port", "0"])).output).toContain("does not support roles");
});

test("a whitelist that was made for one engine is not served on another", async () => {
  const project = await Project.generated({ "one.squeal": "SELECT 1 AS one" });
  const { output } = await project.configure({ engine: "sqlite" }).run(["serve", "--port", "0"]);
  expect(output).toContain("it is for postgres, and the engine is sqlite");
});
