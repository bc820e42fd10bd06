import { beforeAll, expect, test } from "bun:test";
import { scope } from "../support/databases.ts";
import { Project } from "../support/project.ts";

const setHeaders = (hook) =>
  `${hook}(_, ctx) { ctx.set(JSON.parse(ctx.get("x-${hook}") || "{}")); }`;

let server: unknown;
beforeAll(async () => {
  const project = await Project.generated({
    "squeal.config.json": {
      scopes: { default: ["./headers.js"] },
      server: { origins: ["https://app.example"] },
    },
    "headers.js": scope(setHeaders("beforeExecute") + setHeaders("afterExecute")),
    "own.squeal": "@cache 60\nSELECT 1",
    "shared.squeal": "@cache 60 public\nSELECT 2",
  });
  server = await project.serve();
});

const get = (name, before, after = {}, others = {}) =>
  server.send(`/q/${server.hashOf(name)}`, {
    headers: {
      "x-beforeExecute": JSON.stringify(before),
      "x-afterExecute": JSON.stringify(after),
      ...others,
    },
  });

test.each([
  ["own", { Vary: "X-Api-Key" }, {}, "Authorization Cookie Origin X-Api-Key"],
  ["own", {}, { vary: ["X-Api-Key", "Cookie"] }, "Authorization Cookie Origin X-Api-Key"],
  ["shared", { vary: "X-Api-Key" }, { vary: "X-Tenant" }, "Origin X-Api-Key X-Tenant"],
])("%s, with %j before and %j after, varies by %s", async (name, before, after, expected) => {
  const first = await get(name, before, after);
  const second = await get(name, before, after, { "if-none-match": first.headers.get("etag") });
  expect(second.status).toBe(304);
  for (const { headers } of [first, second])
    expect(headers.get("vary").split(", ").sort().join(" ")).toBe(expected);
});

test.each([
  [{}, "public, max-age=60"],
  [{ "Cache-Control": "private" }, "private, max-age=60"],
  [{ "cache-control": "no-store" }, "no-store"],
])("@cache is no looser than a scope's %j", async (before, expected) =>
  expect((await get("shared", before)).headers.get("cache-control")).toBe(expected),
);
