import Fastify from "fastify";
import pg from "pg";
import { claimsOf, nest, POOL_SIZE, SQL } from "./shared.js";

const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL, max: POOL_SIZE });
const run = async (name, values, client = pool) =>
  (await client.query({ name, text: SQL[name], values })).rows;
const userOf = (request) => Number(request.headers["x-user"] || 1);
const app = Fastify();
const route = (path, handle) =>
  app.post(path, async (request) => ({ data: await handle(request.body.variables, request) }));

route("/one", ({ id }, request) => run("one", [id, userOf(request)]));
route("/many", ({ count }, request) => run("many", [count, userOf(request)]));
route("/nested", async ({ count }) => nest(await run("nested", [count])));
route("/insert", ({ page }) => run("insert", [page]));
route("/stamped", ({ page }) => run("stamped", [page]));
route("/secured", async (_, request) => {
  const claims = await claimsOf(request.headers.authorization);
  const client = await pool.connect();
  try {
    await client.query("BEGIN");
    await run("settings", [claims], client);
    return await run("secured", [], client);
  } finally {
    await client.query("COMMIT");
    client.release();
  }
});

await app.listen({ port: Number(process.env.PORT), host: "127.0.0.1" });
