import { Project } from "../support/project.ts";

const TABLES = 100;

export const SCHEMA = Array.from(
  { length: TABLES },
  (_, n) => `
  CREATE TABLE t${n} (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, parent int REFERENCES t${Math.max(0, n - 1)}, name text NOT NULL,
    note text, amount numeric NOT NULL DEFAULT 0, state text NOT NULL DEFAULT 'new' CHECK (state IN ('new', 'done')), at timestamptz NOT NULL DEFAULT now());
  CREATE INDEX ON t${n} (parent);`,
).join("");

export function queryText(index) {
  const [t, parent] = [
    `t${Math.floor(index / 5) % TABLES}`,
    `t${Math.max(0, (Math.floor(index / 5) % TABLES) - 1)}`,
  ];
  return [
    `SELECT *, ${index} AS n FROM ${t} WHERE id = {id};`,
    `SELECT a.id, a.name, b.name AS parent FROM ${t} a LEFT JOIN ${parent} b ON b.id = a.parent WHERE a.id > {id} ORDER BY a.id LIMIT ${index};`,
    `SELECT state, count(*) AS n, sum(amount) AS total FROM ${t} WHERE parent = {id} GROUP BY state LIMIT ${index};`,
    `INSERT INTO ${t} (parent, name) VALUES ({id}, 'n${index}') RETURNING id;`,
    `UPDATE ${t} SET amount = amount + ${index} WHERE id = {id} RETURNING *;`,
  ][index % 5];
}

export const filesOf = (count, name, text) =>
  Object.fromEntries(
    Array.from({ length: count }, (_, index) => [`q/${index % 50}/q${index}.${name}`, text(index)]),
  );

export const largeProject = (count) =>
  new Project({
    "schema.sql": SCHEMA,
    ...filesOf(count, "squeal", (index) => `#id int\n${queryText(index)}`),
  });
