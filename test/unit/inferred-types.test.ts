import { describe, expect, test } from "bun:test";
import { printShape } from "../../src/targets/typescript/shapes.ts";
import { openCompiler } from "../support/compiler.ts";

const { compile } = await openCompiler(`
  CREATE TYPE spot AS (x int, label text);
  CREATE DOMAIN words AS text[] CHECK (array_position(VALUE, NULL) IS NULL);
  CREATE DOMAIN matrix AS int[][];
  CREATE TABLE list (
    plain text[] NOT NULL,
    searched text[] NOT NULL CHECK (array_position(searched, NULL) IS NULL AND cardinality(searched) < 9),
    either varchar[] CHECK (either IS NULL OR array_remove(either, NULL) = either),
    excused text[] NOT NULL CHECK (array_position(excused, NULL) IS NULL OR cardinality(plain) > 1),
    late text[] NOT NULL CHECK (array_position(late, NULL, 2) IS NULL),
    counted int[] NOT NULL CHECK (num_nulls(VARIADIC counted) = 0),
    whole int[] NOT NULL CHECK (num_nulls(whole) = 0),
    chosen text[] NOT NULL CHECK (chosen <@ ARRAY['a', 'b']),
    superset text[] NOT NULL CHECK (superset @> ARRAY['a']),
    grid int[] NOT NULL CHECK (array_ndims(grid) = 2),
    flat int[] NOT NULL, words words NOT NULL, matrix matrix NOT NULL, unchecked text[] NOT NULL,
    short char(3) NOT NULL CHECK (short IN ('EUR', 'US')));
  ALTER TABLE list ADD CHECK (array_position(unchecked, NULL) IS NULL) NOT VALID;
  CREATE TABLE typed (
    -- @type(string[])
    tags text[],
    -- @type(int?[][])
    cells int[] NOT NULL,
    state text NOT NULL, -- @type(enum('on', 'off'))
    -- @type({ size: int }[])
    doc jsonb NOT NULL,
    -- @type({ x: int,
    --         label: string? })
    spot spot NOT NULL,
    -- @type(int(1..5))
    stars int NOT NULL,
    -- @enum('a', 'b')
    marks text[] NOT NULL);

  CREATE TABLE room (gone int, id int PRIMARY KEY, name text NOT NULL, note text, "wow!" text, "how?" int NOT NULL);
  ALTER TABLE room DROP gone;
  CREATE FUNCTION rooms(name text) RETURNS SETOF room LANGUAGE sql
    AS 'SELECT * FROM room WHERE note = rooms.name AND name > $1 -- the column wins';
  CREATE FUNCTION shadowed(note text) RETURNS SETOF text LANGUAGE sql AS 'SELECT note FROM room';
  CREATE FUNCTION first_room() RETURNS room LANGUAGE sql AS 'SELECT r FROM room r LIMIT 1;';
  CREATE FUNCTION add(a int, b int DEFAULT NULL) RETURNS int RETURN a + b;
  CREATE FUNCTION or_zero(a int) RETURNS int LANGUAGE sql AS 'SELECT coalesce(a, 0)';
  CREATE FUNCTION strict_zero(a int) RETURNS int STRICT RETURN or_zero(a);
  CREATE FUNCTION total() RETURNS bigint LANGUAGE sql AS 'SELECT count(*) FROM room';
  CREATE FUNCTION stats(OUT size int, OUT top text) LANGUAGE sql AS 'SELECT count(*), max(name) FROM room';
  CREATE FUNCTION pairs(wanted room) RETURNS TABLE (id int, doc jsonb) LANGUAGE sql SET search_path = ''
    AS $$ SELECT r.id, jsonb_build_object('name', r.name) FROM public.room r WHERE r.id > wanted.id $$;
  CREATE FUNCTION add_room(title text) RETURNS room LANGUAGE sql
    AS 'INSERT INTO room (id, name, "how?") VALUES (1, title, 1) RETURNING *';
  CREATE FUNCTION endless(n int) RETURNS int LANGUAGE sql AS 'SELECT endless(n) + 1';
  CREATE FUNCTION clock(at timestamp) RETURNS time LANGUAGE sql AS 'SELECT at';
  CREATE FUNCTION rejoined(n int) RETURNS SETOF int LANGUAGE sql
    AS 'SELECT n FROM room LEFT JOIN (SELECT n) s ON false';
  CREATE FUNCTION greet(name text, ending text DEFAULT '!') RETURNS text LANGUAGE plpgsql
    AS 'BEGIN RETURN name || ending; END;';
  CREATE FUNCTION above(low int) RETURNS TABLE (title text, remark text) LANGUAGE plpgsql
    AS 'BEGIN RETURN QUERY SELECT name, note FROM room WHERE id > low; END';
  CREATE FUNCTION twice() RETURNS SETOF int LANGUAGE plpgsql
    AS 'BEGIN RETURN QUERY SELECT 1; RETURN NEXT NULL; END';
  CREATE FUNCTION unset(OUT id int) LANGUAGE plpgsql AS 'BEGIN INSERT INTO room DEFAULT VALUES RETURNING 1; END';
  CREATE SCHEMA other; CREATE TABLE other.room (name text);
  CREATE FUNCTION elsewhere() RETURNS SETOF text LANGUAGE sql SET search_path = other AS 'SELECT name FROM room';`);

async function typeOf(text) {
  const { row } = await compile(`:pluck\n${text}`);
  return printShape(row, { direction: "output", conversions: {} }).type.replace(/\s+/g, " ");
}

const check = (cases) =>
  test.each(cases)("%s gives %s", async (sql, type) => expect(await typeOf(sql)).toBe(type));

describe("arrays", () =>
  check(
    [
      ["plain", "(string | null)[]"],
      ["searched", "string[]"],
      ["unnest(searched)", "string"],
      ["either", "string[] | null"],
      ["excused", "(string | null)[]"],
      ["late", "(string | null)[]"],
      ["counted", "number[]"],
      ["whole", "(number | null)[]"],
      ["chosen", '("a" | "b")[]'],
      ["superset", "(string | null)[]"],
      ["unchecked", "(string | null)[]"],
      ["words", "string[]"],
      ["words || 'a'::text", "string[]"],
      ["short", "string"],
      ["grid", "(number | null)[][]"],
      ["matrix[1:2]", "(number | null)[][]"],
      ["ARRAY[matrix]", "(number | null)[][][]"],
      ["to_json(list.flat::int8[][])", "(number | null)[][]"],
      ["CAST(array_replace(flat, 1, 2) AS int[][])", "(number | null)[][]"],
      ["CASE WHEN 'éé' > '' THEN flat::int[][] END", "(number | null)[][] | null"],
      ["ARRAY[1]::int[][]", "1[]"],
      ["grid || flat", "(number | null)[] | (number | null)[][]"],
      ["ARRAY[[1]] || ARRAY[2]", "(1 | 2)[][]"],
      ["grid FROM list UNION SELECT ARRAY[1::int8]", "(string | null)[] | (string | null)[][]"],
      ["unnest(string_to_array(unnest(searched), ','))", "string"],
      ["unnest(string_to_array(upper(unnest(plain)), ','))", "string"],
      ["(ARRAY[1, 2])[2]", "1 | 2"],
      ["(ARRAY[1, 2])[3]", "1 | 2 | null"],
      ["(ARRAY[[1]])[1]", "1 | null"],
    ].map(([item, type]) => [`SELECT ${item} FROM list`, type]),
  ));

describe("@type", () => {
  check(
    [
      ["tags", "string[] | null"],
      ["cells", "(number | null)[][]"],
      ["state", '"on" | "off"'],
      ["CASE state WHEN 'on' THEN 'y' WHEN 'off' THEN 'n' END", '"y" | "n" | null'],
      ["doc", "{ size: number; }[]"],
      ["spot", "{ x: number; label: string | null; }"],
      ["(spot).x", "number"],
      ["marks", '("a" | "b" | null)[]'],
    ].map(([item, type]) => [`SELECT ${item} FROM typed`, type]),
  );

  test("narrows the variables that are stored in the column", async () => {
    const { variables } = await compile(
      "#stars\n#tags\nUPDATE typed SET stars = {stars}, tags = {tags}",
    );
    expect(variables.map(({ shape: { copies, ...shape } }) => shape)).toEqual([
      { type: "integer", minimum: 1, maximum: 5 },
      { type: "array", items: { type: "string" } },
    ]);
  });

  test("cannot convert a value", async () => {
    const opening = openCompiler("CREATE TABLE t (\n-- @type(int[])\nids int8[])");
    expect(await opening.catch(({ message }) => message)).toBe(
      'This does not suit "ids", which is int8[].',
    );
  });
});

describe("SQL functions", () =>
  check([
    ["SELECT name FROM rooms('a')", "string"],
    ["SELECT note FROM rooms(NULL)", "string"],
    ['SELECT "wow!" FROM rooms(NULL)', "string | null"],
    ["SELECT (rooms('a')).id", "number"],
    ["SELECT shadowed('a')", "string | null"],
    ["SELECT id FROM first_room()", "number | null"],
    ["SELECT add(1, 2)", "number"],
    ["SELECT add(1)", "number | null"],
    ["SELECT add(b => 1, a => NULL)", "number | null"],
    ["SELECT or_zero(NULL)", "number"],
    ["SELECT strict_zero(id) FROM room", "number"],
    ["SELECT strict_zero(NULL)", "number | null"],
    ["SELECT total()", "string"],
    ["SELECT to_json(stats())", "{ size: number; top: string | null; }"],
    ["SELECT p.doc FROM room r, pairs(r) p", "{ name: string; }"],
    ["SELECT id FROM add_room('a')", "number"],
    ["SELECT greet('a')", "string"],
    ["SELECT greet('a', NULL)", "string | null"],
    ["SELECT title FROM above(1)", "string"],
    ["SELECT remark FROM above(1)", "string | null"],
    ["SELECT twice()", "number | null"],
    ["SELECT unset()", "number | null"],
    ["SELECT endless(1)", "number | null"],
    ["SELECT clock('infinity')", "string | null"],
    ["SELECT rejoined(1)", "number | null"],
    ["SELECT elsewhere()", "string | null"],
  ]));

describe("JSON constructors", () =>
  check([
    ["SELECT JSON_ARRAY(name, note) FROM room", "string[]"],
    ["SELECT JSON_OBJECT('a': id, 'b': note) FROM room", "{ a: number; b: string | null; }"],
    [
      "SELECT JSON_OBJECT('a': id, 'b': note ABSENT ON NULL) FROM room",
      "{ a: number; b?: string | null; }",
    ],
    ["SELECT jsonb_build_object('a', id, 'a', name) FROM room", "{ a: string; }"],
  ]));

test.each([
  ["SELECT * FROM room", ["id", "name", "note", "wow!", "how?"]],
  ['SELECT r."wow!", "how?" FROM room r', ["wow!", "how?"]],
  ['SELECT (r)."wow!" FROM room r', ["wow!"]],
  ['SELECT "wow!" AS "wow!" FROM room', ["wow"]],
  ['SELECT note "note!" FROM room', ["note"]],
  ['SELECT * FROM (SELECT note AS "note!" FROM room) s', ["note"]],
  ['SELECT * FROM unnest(ARRAY[1]) AS u ("n!")', ["n"]],
])("%s has the keys %j", async (sql, keys) => {
  expect(Object.keys((await compile(sql)).row.properties)).toEqual(keys);
});
