import { beforeAll, expect, test } from "bun:test";
import { onBothDatabases, scope } from "../support/databases.ts";
import { Project } from "../support/project.ts";

const FILES = {
  "schema.sql": "CREATE TABLE note (text text UNIQUE DEFERRABLE INITIALLY DEFERRED);",
  "queries.squeal": `
-- name: add :one
#text string
@tell
INSERT INTO note VALUES ({text}) RETURNING text;

-- name: count :one :pluck
#text string
@tell
SELECT count(*) FROM note WHERE text = {text};

-- name: countOnServer :one :pluck :server
#text string
SELECT count(*) FROM note WHERE text = {text};`,
  "tell.ts": scope(
    `async afterCommit({ results: [row], variables: { text } }, ctx) {
      row.text = "changed";
      ctx.set("x-told", "yes");
      if (text === "throws") ctx.throw(418);
      if (text === "slow") await Bun.sleep(300);
      console.log("told", text, await countOnServer(ctx.db, { text }));
    }`,
    'import { countOnServer } from "./queries.squeal.server.js";',
  ),
  "squeal.config.json": { scopes: { tell: "./tell.ts" } },
};

onBothDatabases("afterCommit", FILES, (serve) => {
  let server: unknown;
  beforeAll(async () => {
    server = await serve({ quickAfter: 0 });
  });
  const batch = (...texts) =>
    server.post("/batch", {
      atomic: true,
      queries: texts.map((text) => ({ hash: server.hashOf("add"), variables: { text } })),
    });

  test("it cannot change the answer, even by throwing", async () => {
    const { data, headers } = await server.call("add", { text: "throws" });
    expect([data, headers.has("x-told")]).toEqual([{ text: "throws" }, false]);
    await server.waitFor(/An afterCommit hook threw/);
  });

  test("it runs once for each commit, never for a rollback or a read, and a stop waits for it", async () => {
    await server.data("add", { text: "one" });
    expect(await server.outcome("add", { text: "one" })).toBe("409 CONSTRAINT_VIOLATION");
    expect((await batch("lost", "one")).status).toBe(409);
    expect((await batch("two", "three")).status).toBe(200);
    await server.data("count", { text: "read" });
    await server.data("add", { text: "slow" });
    await server.stop();
    await server.drained;
    expect(server.output.match(/^told .*/gm).sort()).toEqual(
      ["one", "slow", "three", "two"].map((text) => `told ${text} 1`),
    );
  });
});

test("squeal query runs it only with --commit", async () => {
  const project = await Project.generated(FILES);
  const run = async (...flags) =>
    (await project.run(["query", "add", "--var", "text=slow", "--header", "a: b", ...flags]))
      .output;
  expect(await run()).not.toContain("told");
  expect(await run("--commit")).toContain("told slow 1");
});
