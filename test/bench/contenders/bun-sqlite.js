import { Database } from "bun:sqlite";

const database = new Database(process.env.DATABASE_FILE);
database.run("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON");

const PERSON = "SELECT id, name, email, age, active, created_at FROM person";
const one = database.query(`${PERSON} WHERE id = ?1 AND ?2 > 0`);
const many = database.query(`${PERSON} WHERE id <= ?1 AND ?2 > 0 ORDER BY id`);
const filtered = database.query(`${PERSON} WHERE id <= ?1 AND age > 70 ORDER BY name`);
const insert = database.query("INSERT INTO visit (page) VALUES (?1) RETURNING page");

/** The same answer as Squeal's, with no check of the stored values. */
function convert(people) {
  for (const person of people) {
    person.active = person.active === 1;
    person.created_at = `${person.created_at.replace(" ", "T")}Z`;
  }
  return people;
}

const userOf = (request) => Number(request.headers.get("x-user") || 1);
const route = (run) => async (request) =>
  Response.json({ data: run((await request.json()).variables, request) });

Bun.serve({
  hostname: "127.0.0.1",
  development: false,
  routes: {
    "/one": route(({ id }, request) => convert(one.all(id, userOf(request)))),
    "/many": route(({ count }, request) => convert(many.all(count, userOf(request)))),
    "/filtered": route(({ count }) => convert(filtered.all(count))),
    "/insert": route(({ page }) => insert.all(page)),
  },
});
