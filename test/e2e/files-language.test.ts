import { beforeAll, expect, test } from "bun:test";
import { Project } from "../support/project.ts";

const SCHEMA = `
  CREATE TABLE t (
    id int PRIMARY KEY,
    -- @file
    marked text,
    -- @file
    short varchar(10),
    -- @file
    -- @json({ key: string, caption: string })
    doc jsonb,
    plain text, plain_doc jsonb, plain_list text[], n int
  );
  -- @file
  ALTER TABLE t ADD COLUMN later text;
  CREATE VIEW v AS SELECT id, marked AS renamed, plain FROM t;
  CREATE FUNCTION keep(text) RETURNS text LANGUAGE sql AS 'UPDATE t SET plain = $1 RETURNING plain';`;

const set = (assignments: string, header = "#f file") =>
  `${header}\nUPDATE t SET ${assignments} WHERE id = 1`;
const HIDDEN = ["unmarked-file-column"];

/** Each query, with the codes of its diagnostics. */
const CASES: [string, string[]][] = [
  [set("marked = {f.key}, n = {f.size}, plain = {f.name} || {f.type}"), []],
  [set("later = {f.key}", "#f file(1.5kb..2 GiB, 'image/*', application/pdf)?"), []],
  [
    set(
      "marked = coalesce({f.key}, marked), n = CASE WHEN {f.key} IS NULL THEN 0 END",
      "#f file(..100)?",
    ),
    [],
  ],
  [set("doc = jsonb_build_object('key', {f.key}, 'caption', {c})", "#f file\n#c string"), []],
  ["#f file\nUPDATE v SET renamed = {f.key} WHERE id = 1 RETURNING {f.key} AS key", []],
  [
    "#f file\nINSERT INTO t (id, marked, n) SELECT 1, k, s FROM (SELECT {f.key} AS k, {f.size} AS s) x",
    [],
  ],
  ["UPDATE t SET later = marked, plain = doc->>'caption', n = length(marked) WHERE id = 1", []],
  [":file\nSELECT renamed AS key FROM v", []],
  [":file :one\nSELECT doc->>'key' AS key, 'text/plain' AS type FROM t", []],

  [set("plain = {f.key}"), HIDDEN],
  ["UPDATE t SET plain = marked WHERE id = 1", HIDDEN],
  [set("marked = {f.key}, plain = '/files/' || {f.key}"), HIDDEN],
  [set("plain_doc = jsonb_build_array({f.key})"), HIDDEN],
  [set("plain_list = array_append(plain_list, {f.key})"), HIDDEN],
  [set("marked = keep({f.key})"), HIDDEN],
  [set("marked = right({f.key}, 32)"), HIDDEN],
  ["#f file\nSELECT keep({f.key})", HIDDEN],
  [
    "#f file\nWITH k AS (SELECT {f.key} AS k) INSERT INTO t (id, marked, plain) SELECT 1, k, k || '' FROM k",
    HIDDEN,
  ],
  ["#f file\nINSERT INTO t (id, plain) VALUES (1, {f.key}), (2, 'a')", HIDDEN],
  [
    "#f file\nINSERT INTO t (id, marked) VALUES (1, {f.key}) ON CONFLICT (id) DO UPDATE SET plain = excluded.marked",
    HIDDEN,
  ],
  [
    "#f file\nWITH a AS (INSERT INTO t (id, marked) VALUES (1, {f.key}) RETURNING marked) INSERT INTO t (id, plain) SELECT 2, marked FROM a",
    HIDDEN,
  ],
  [
    "#f file\n:transaction\n-- step: a\nINSERT INTO t (id, marked) VALUES (1, {f.key}) RETURNING marked;\nUPDATE t SET plain = {a.marked} WHERE id = 2",
    HIDDEN,
  ],
  [":file\nSELECT plain AS key FROM t", HIDDEN],
  [":file\nSELECT plain_doc->>'key' AS key FROM t", HIDDEN],
  [set("marked = {k}", "#k string"), ["chosen-file-key"]],
  [":file\n#k string\nSELECT {k} AS key", ["chosen-file-key"]],
  [set("plain = {f.name}"), ["unused-variable"]],

  [set("marked = {f}"), ["bad-file"]],
  [set("marked = {f.path}"), ["bad-file"]],
  [set("short = {f.key}"), ["variable-type"]],
  [set("marked = {f.key}", ":server\n#f file"), ["bad-file"]],
  [set("marked = {f.key}", "#f file = 'a'"), ["bad-default"]],
  [set("marked = {f.key}", "#f file(5MB)"), ["bad-variable"]],
  [set("marked = {f.key}", "#f file(2MB..1MB)"), ["bad-variable"]],
  [set("marked = {f.key}", "#f file(png)"), ["bad-variable"]],
  [set("doc = {f}", "#f json({ a: file(..1MB) })"), ["bad-type"]],
  [set("plain_list = {f}", "#f file[]"), ["bad-type"]],
  ["#f file\nSELECT {f.name} AS name", ["bad-file"]],
  [":file\nSELECT marked FROM t", ["bad-file"]],
  [":file\nSELECT marked AS key, id FROM t", ["bad-file"]],
  [":file\nSELECT id AS key FROM t", ["bad-file"]],
  [":file\nDELETE FROM t WHERE id = 1 RETURNING marked AS key", ["bad-modifier"]],
  [":file\n@live\nSELECT marked AS key FROM t", ["bad-scope"]],
  [":file :server\nSELECT marked AS key FROM t", ["bad-modifier"]],
];

let found: { file: string; code: string }[];
beforeAll(async () => {
  const files = CASES.map(([text], index) => [`q${index}.squeal`, text]);
  found = await new Project({ "schema.sql": SCHEMA, ...Object.fromEntries(files) }).diagnostics();
});

test.each(CASES.map(([text, codes], index) => [text, codes, index]))(
  "%j gives %j",
  (_, codes, index) => {
    const own = found.filter(({ file }) => file === `q${index}.squeal`);
    expect(own.map(({ code }) => code)).toEqual(codes);
  },
);

test("a project's own type that is called file keeps its name", async () => {
  const project = await Project.generated({
    "schema.sql": `${SCHEMA} CREATE DOMAIN file AS text;`,
    "own.squeal": set("plain = {f}", "#f file(..80)"),
    "upload.squeal": set("marked = {f.key}", "#f file(..80B)"),
  });
  const schemas = project.whitelist().map(({ parameters }) => parameters.f.schema);
  expect(schemas).toMatchObject([{ type: "string", maxLength: 80 }, { file: { maxBytes: 80 } }]);
});
