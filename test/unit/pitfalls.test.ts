import { beforeAll, describe, expect, test } from "bun:test";
import { openCompiler } from "../support/compiler.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";

const SCHEMA = `
  CREATE DOMAIN label AS text NOT NULL;
  CREATE DOMAIN tone AS text NOT NULL DEFAULT 'warm';
  CREATE TYPE mood AS ENUM ('calm', 'glad');
  CREATE TABLE room (id serial PRIMARY KEY, name text NOT NULL, note text, size int NOT NULL DEFAULT 1, mood mood);
  CREATE TABLE offer (code text, state text, doc jsonb, key text UNIQUE);
  CREATE UNIQUE INDEX ON offer (code) WHERE state = 'open';
  CREATE UNIQUE INDEX ON offer ((doc ->> 'id'));
  CREATE TABLE sign (label label, tone tone, id int);
  CREATE TABLE stamped (at timestamptz NOT NULL, id int);
  CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.at = now(); RETURN NEW; END';
  CREATE TRIGGER stamp BEFORE INSERT ON stamped FOR EACH ROW EXECUTE FUNCTION stamp();
  CREATE FUNCTION pick() RETURNS text LANGUAGE plpgsql AS 'BEGIN RETURN 1; END';
  CREATE VIEW named AS SELECT id, name FROM room;`;

const UPSERT = "INSERT INTO offer (code, state) VALUES ('a', {x}) ON CONFLICT";
const ADD = "INSERT INTO room (name)";

/** By the one diagnostic that each query must get. */
const CASES = {
  "warning constant-key": [
    "#x string\nSELECT id FROM room ORDER BY {x}",
    "#x int\nSELECT id FROM room ORDER BY name, {x} DESC",
    "#x enum('id', 'name')\nSELECT id FROM room ORDER BY lower({x}) COLLATE \"C\"",
    "#x string\nSELECT count(*) FROM room GROUP BY {x}",
    "#x string\nSELECT count(*) FROM room GROUP BY ROLLUP ({x})",
    "#x string\nSELECT DISTINCT ON ({x}) id FROM room",
    "#x string\nSELECT rank() OVER (ORDER BY {x}) FROM room",
    "#x string\nSELECT rank() OVER (PARTITION BY {x} ORDER BY id) FROM room",
    "#x string\nSELECT array_agg(id ORDER BY {x}) FROM room",
    "#x string?\nSELECT * FROM (SELECT id FROM room ORDER BY /*# if x */ {x}, /*# end */ id) r",
  ],
  "error no-plan": [
    `#x string\n${UPSERT} (code) WHERE state = {x} DO NOTHING`,
    `#x string\n${UPSERT} ((doc ->> {x})) DO NOTHING`,
    `#x string\nWITH made AS (${UPSERT} (code) WHERE state = {x} DO NOTHING RETURNING code) TABLE made`,
    "#x boolean\nSELECT r.id FROM room r FULL JOIN offer o ON o.code = r.name OR {x}",
  ],
  "warning no-plan": [
    `#x string\n${UPSERT} (state) DO NOTHING`,
    "#x boolean\nSELECT r.id FROM room r LEFT JOIN offer o ON o.code = r.name WHERE o.key = 'a' OR {x} FOR UPDATE",
  ],
  "warning null-write": [
    `#x string?\n${ADD} VALUES ({x})`,
    `#x?\n${ADD} VALUES ({x})`,
    `#x string?\n${ADD} VALUES ('a'), (trim({x}) || '!')`,
    `#x string? = 'a'\n${ADD} VALUES ({x})`,
    `#x string\n${ADD} VALUES (nullif({x}, ''))`,
    `#x rows(name string?)\n${ADD} SELECT name FROM {x}`,
    `#x string?\nWITH given AS (SELECT {x} AS name) ${ADD} SELECT name FROM given`,
    `${ADD} VALUES (NULL)`,
    `${ADD} VALUES (DEFAULT)`,
    `${ADD} VALUES ('a'), (DEFAULT)`,
    `${ADD} SELECT code FROM offer`,
    `${ADD} SELECT r.name FROM offer o LEFT JOIN room r ON r.name = o.code`,
    "INSERT INTO room (note) VALUES ('a')",
    "INSERT INTO sign (id) VALUES (1)",
    "#x string?\nINSERT INTO sign (label) VALUES ({x})",
    "#x string?\nINSERT INTO named (name) VALUES ({x})",
    "#x int?\nINSERT INTO room (name, size) VALUES ('a', {x})",
    "#x int?\nUPDATE room SET size = size + {x} WHERE id = 1",
    "#x string?\nUPDATE room SET /*# if x.given */ name = {x} /*# end */ WHERE id = 1",
    "UPDATE room SET name = CASE WHEN id = 1 THEN 'a' END WHERE id = 1",
    `#x string?\n${ADD} VALUES ('a') ON CONFLICT (id) DO UPDATE SET name = {x}`,
  ],
  "error sql-error": ["#x string\nSELECT id FROM room WHERE {x} = 'all' OR mood = {x}"],
  "error variable-type": [
    "#x enum('all', 'calm')\n#y boolean\nSELECT id FROM room /*# if x != 'all' || y */ WHERE mood = {x} /*# end */",
    "#x string\nSELECT id FROM room WHERE id = {x} OR name = {x}",
  ],
  "": [
    "#x identifier(id, name)\nSELECT id FROM room ORDER BY {x}",
    "#x string\nSELECT id FROM room ORDER BY CASE WHEN {x} = 'name' THEN name END, name = {x}",
    "#x int\nSELECT id FROM room ORDER BY random() * {x}",
    "#x string\nSELECT {x} AS tag, count(*) FROM room GROUP BY 1",
    "#x float8\nSELECT percentile_cont({x}) WITHIN GROUP (ORDER BY size) FROM room",
    `#x string\n${UPSERT} (code) WHERE state = 'open' DO UPDATE SET key = {x} WHERE offer.key <> {x}`,
    `#x string\n${UPSERT} (key) WHERE state = {x} DO NOTHING`,
    "#x boolean\nSELECT r.id FROM room r FULL JOIN offer o ON o.code = r.name AND {x}",
    `#x string\n${ADD} VALUES ({x})`,
    `#x string = 'a'\n${ADD} VALUES ({x})`,
    `#x string?\n${ADD} VALUES (coalesce({x}, 'a'))`,
    `#x string?\n${ADD} SELECT {x} WHERE {x} IS NOT NULL`,
    `#x rows(name string?)\n${ADD} SELECT name FROM {x} WHERE name <> ''`,
    `#x rows(name string, note string?)\nINSERT INTO room (name, note) SELECT * FROM {x}`,
    `#x string[]\n${ADD} SELECT unnest({x})`,
    `#x\n${ADD} SELECT unnest({x}::text[])`,
    `${ADD} SELECT code FROM offer WHERE code IS NOT NULL`,
    `${ADD} VALUES (pick())`,
    `#x string?\n${ADD} VALUES ((SELECT name FROM room WHERE note = {x}))`,
    "INSERT INTO stamped (id) VALUES (1)",
    "INSERT INTO sign (label) VALUES ('a')",
    "#x string?\nUPDATE room SET name = coalesce({x}, name), note = {x} WHERE id = 1",
    "#x string?\nUPDATE room SET /*# if x */ name = {x} /*# end */ WHERE id = 1",
    `${ADD} VALUES ('a') ON CONFLICT (id) DO UPDATE SET name = excluded.name`,
  ],
};

function suite(open) {
  let compiler: unknown;
  beforeAll(async () => {
    compiler = await open();
  });
  test.each(Object.entries(CASES))("%s", async (expected, queries) => {
    const found = [];
    for (const text of queries) {
      const { diagnostics } = await compiler.tryCompile(text);
      found.push([text, diagnostics.map(({ severity, code }) => `${severity} ${code}`).join()]);
    }
    expect(found).toEqual(queries.map((text) => [text, expected]));
  });
}

describe("on embedded Postgres", () => suite(() => openCompiler(SCHEMA)));
describeWith(POSTGRES)("on real Postgres", () =>
  suite(async () => openCompiler("", { url: (await newDatabase(SCHEMA)).url })),
);

test("a variable that a scope of the project's own may read is not unused", async () => {
  const unused = async (scopes, lines) => {
    const { tryCompile } = await openCompiler("", { settings: { scopes } });
    const found = [];
    for (const line of lines)
      found.push((await tryCompile(`#x string\n${line}\nSELECT 1 AS one`)).diagnostics.length);
    return found;
  };
  expect(await unused({ captcha: "./a.ts" }, ["@captcha", "@timeout 5s", ""])).toEqual([0, 1, 1]);
  expect(await unused({ default: "./a.ts" }, ["", ":server"])).toEqual([0, 1]);
});
