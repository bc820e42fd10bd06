import { expect, test } from "bun:test";
import { openCompiler } from "../support/compiler.ts";

const { compile, tryCompile } = await openCompiler(
  `CREATE TABLE team (id int PRIMARY KEY, name text CONSTRAINT named CHECK (name <> ''));
   CREATE TABLE member (id int PRIMARY KEY, team int REFERENCES team ON DELETE CASCADE ON UPDATE CASCADE);
   CREATE TABLE badge (member int REFERENCES member ON DELETE SET NULL);
   CREATE TABLE invoice (team int CONSTRAINT billed REFERENCES team);
   CREATE VIEW roster AS SELECT m.id FROM member m JOIN team t ON t.id = m.team;
   CREATE TABLE secret (id int); ALTER TABLE secret ENABLE ROW LEVEL SECURITY;
   CREATE POLICY listed ON secret USING (id IN (SELECT id FROM roster));
   CREATE SCHEMA logs; CREATE TABLE logs.event (year int) PARTITION BY LIST (year);
   CREATE TABLE old PARTITION OF logs.event FOR VALUES IN (1); CREATE TABLE new PARTITION OF logs.event DEFAULT;
   CREATE TABLE audited (id int);
   CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
   CREATE TRIGGER audit AFTER INSERT ON audited FOR EACH ROW EXECUTE FUNCTION audit();
   CREATE FUNCTION peek() RETURNS int LANGUAGE sql STABLE AS 'SELECT 1';
   CREATE FUNCTION pure() RETURNS int LANGUAGE sql IMMUTABLE AS 'SELECT 1';
   CREATE FUNCTION act() RETURNS int LANGUAGE sql AS 'SELECT 1';`,
  { settings: { providedVariables: { userId: "int" }, scopes: { guard: ["guard.ts"] } } },
);

test.each([
  ["SELECT pure()", []],
  ["SELECT peek()", ["*"]],
  ["SELECT id FROM roster", ["member", "team"]],
  ["SELECT id FROM secret", ["member", "secret", "team"]],
  ["SELECT year FROM logs.event", ["logs.event", "new", "old"]],
  ["SELECT year FROM old", ["logs.event", "old"]],
])("%s reads %j", async (sql, tables) => expect((await compile(sql)).entry.reads).toEqual(tables));

test.each([
  ["INSERT INTO team SELECT id FROM member", ["team"], ["named", "team_pkey"]],
  ["UPDATE team SET name = 'a'", ["team"], ["named", "team_pkey"]],
  [
    "UPDATE team SET id = 1",
    ["member", "team"],
    ["billed", "member_pkey", "member_team_fkey", "named", "team_pkey"],
  ],
  [
    "WITH d AS (DELETE FROM team) SELECT 1",
    ["badge", "member", "team"],
    ["badge_member_fkey", "billed"],
  ],
  ["INSERT INTO new VALUES (2)", ["new"], []],
  ["SELECT 1 FROM team FOR UPDATE", [], []],
  ["DELETE FROM audited", ["audited"], []],
  ["INSERT INTO audited VALUES (1)", ["*"], undefined],
  ["SELECT act()", ["*"], undefined],
  ["TRUNCATE audited", ["*"], undefined],
])("%s writes %j, and can violate %j", async (sql, tables, constraints) => {
  const query = await compile(sql);
  expect([query.entry.writes, query.constraints]).toEqual([tables, constraints]);
});

test.each([
  ["@cache 60 public\nSELECT id FROM roster", []],
  ["@cache 60\nSELECT id FROM secret WHERE id = {userId}", []],
  ["@cache 60 public\nSELECT {userId}", ["public-cache"]],
  ["@cache 60 public\nSELECT id FROM secret", ["public-cache"]],
  ["@cache 60 public\nSELECT current_user", ["public-cache"]],
  ["@cache 60 public\nSELECT peek()", ["public-cache"]],
  ["@cache 60 public\n@guard\nSELECT 1", ["public-cache"]],
  ["@live\nSELECT act()", ["bad-scope"]],
])("%j gives %j", async (text, codes) =>
  expect((await tryCompile(text)).diagnostics.map(({ code }) => code)).toEqual(codes),
);
