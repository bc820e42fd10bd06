import { claimsOf, nest, POOL_SIZE, SQL } from "./shared.js";

const sql = new Bun.SQL(process.env.DATABASE_URL, { max: POOL_SIZE });
const userOf = (request) => Number(request.headers.get("x-user") || 1);
const route = (run) => async (request) =>
  Response.json({ data: await run((await request.json()).variables, request) });

Bun.serve({
  hostname: "127.0.0.1",
  development: false,
  routes: {
    "/one": route(({ id }, request) => sql.unsafe(SQL.one, [id, userOf(request)])),
    "/many": route(({ count }, request) => sql.unsafe(SQL.many, [count, userOf(request)])),
    "/nested": route(async ({ count }) => nest(await sql.unsafe(SQL.nested, [count]))),
    "/insert": route(({ page }) => sql.unsafe(SQL.insert, [page])),
    "/stamped": route(({ page }) => sql.unsafe(SQL.stamped, [page])),
    "/secured": route(async (_, request) => {
      const claims = await claimsOf(request.headers.get("authorization"));
      return (
        await sql.begin((tx) => [
          tx.unsafe(SQL.settings, [claims]),
          tx`SELECT id, body FROM secret ORDER BY id`,
        ])
      )[1];
    }),
  },
});
