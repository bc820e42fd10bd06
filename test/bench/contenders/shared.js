import { jwtVerify } from "jose";

export const POOL_SIZE = 8;
export const SECRET = "a secret for benchmarks, and for nothing else";

const PERSON = "SELECT id, name, email, age, active, created_at FROM person";

/** The statements of queries.squeal, for the contenders that are written by hand. */
export const SQL = {
  one: `${PERSON} WHERE id = $1 AND $2::int > 0`,
  many: `${PERSON} WHERE id <= $1 AND $2::int > 0 ORDER BY id`,
  nested: `SELECT p.id, p.name, t.id AS post_id, t.title FROM person p JOIN post t ON t.person_id = p.id
    WHERE p.id <= $1 AND t.person_id <= $1 ORDER BY p.id, t.id`,
  insert: "INSERT INTO visit (page) VALUES ($1) RETURNING page",
  stamped: "INSERT INTO event (page) VALUES ($1) RETURNING page",
  settings: "SELECT set_config('request.jwt.claims', $1, true), set_config('role', 'member', true)",
  secured: "SELECT id, body FROM secret ORDER BY id",
};

const key = await crypto.subtle.importKey(
  "raw",
  new TextEncoder().encode(SECRET),
  { name: "HMAC", hash: "SHA-256" },
  false,
  ["verify"],
);

export async function claimsOf(authorization) {
  return JSON.stringify(
    (await jwtVerify(authorization.slice("Bearer ".length), key, { algorithms: ["HS256"] }))
      .payload,
  );
}

export function nest(rows) {
  const people = [];
  for (const { id, name, post_id, title } of rows) {
    if (people.at(-1)?.id !== id) people.push({ id, name, posts: [] });
    people.at(-1).posts.push({ id: post_id, title });
  }
  return people;
}
