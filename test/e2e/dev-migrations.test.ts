import { expect, test } from "bun:test";
import { Project } from "../support/project.ts";

test("under dev, migrate status works, and a new migration waits until it is filled in", async () => {
  const project = new Project({
    "migrations/0001_pets.sql": "CREATE TABLE pets ();",
    "one.squeal": "SELECT 1 AS n;",
  });
  const dev = await project.serve({ command: "dev" });
  const migrate = (...args) => project.run(["migrate", ...args], { env: { PGSSLMODE: "require" } });
  dev.output = "";
  const [path] = /migrations\/\S+/.exec((await migrate("new", "toys")).output);
  await dev.waitFor(/ready\./);
  expect((await migrate("status")).output).toMatch(
    /applied +migrations\/0001_pets.sql\nempty +migrations\/\w+toys/,
  );

  expect(await dev.save({ [path]: "CREATE TABLE toys ();" }, /Applied|Moved/)).toContain(
    `Applied ${path}`,
  );
  expect(await migrate("status")).toMatchObject({
    code: 0,
    output: expect.stringContaining(`applied    ${path}`),
  });
  expect(await migrate("--dry-run")).toMatchObject({
    code: 0,
    output: expect.stringContaining("the embedded database"),
  });
  expect(await migrate("reset")).toMatchObject({
    code: 1,
    output: expect.stringContaining("Another Squeal"),
  });

  await dev.stop("SIGKILL");
  expect((await migrate("status")).code).toBe(0);
});
