import { expect, test } from "bun:test";
import { withSqueal } from "../../next/index.js";

const SERVING = "phase-production-server";
const own = { source: "/old", destination: "/new" };

test.each([
  ["a list", [own], { afterFiles: [own] }],
  ["phases", { fallback: [own] }, { afterFiles: [], fallback: [{ source: "/hooks/:name" }, own] }],
])("the app's own rewrites stay, as %s", async (_, rewrites, expected) => {
  const nextConfig = async () => ({ basePath: "/app", rewrites: async () => rewrites });
  const options = { url: "http://127.0.0.1:4000/", routes: ["/hooks/:name"] };
  const config = await withSqueal(nextConfig, options)(SERVING, {});
  const result = await config.rewrites();
  expect(config.basePath).toBe("/app");
  expect(result).toMatchObject(expected);
  expect(result.beforeFiles).toContainEqual({
    source: "/live",
    destination: "http://127.0.0.1:4000/live",
    basePath: false,
  });
});

test("an export has no rewrites, since Squeal serves it", async () => {
  expect(await withSqueal({ output: "export" })(SERVING, {})).toEqual({ output: "export" });
});
