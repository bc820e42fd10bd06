import { beforeAll, describe, expect, test } from "bun:test";
import { readdirSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { TextDocument } from "vscode-languageserver-textdocument";
import { CURSOR, Editor } from "../support/editor.ts";
import { Project } from "../support/project.ts";

const SCHEMA = `CREATE TYPE mood AS ENUM ('glad', 'sad');
CREATE TABLE person (id integer PRIMARY KEY, name text NOT NULL, years integer);
CREATE TABLE post (id integer PRIMARY KEY, owner integer NOT NULL REFERENCES person, title text NOT NULL);
CREATE SCHEMA audit;
CREATE TABLE audit."Log Entry" ("Seen At" timestamptz);
COMMENT ON COLUMN person.name IS '![x](http://example.test) <b>bold</b>';`;

const FILES = {
  "squeal.config.json": { scopes: { admin: ["./admin.ts"] }, providedVariables: { userId: "int" } },
  "admin.ts": "export default class {}",
  "migrations/1.sql": SCHEMA,
  "migrations/2.sql": Buffer.from(
    "\uFEFF-- 🦦\r\nALTER TABLE person RENAME years TO age;\r\n",
    "utf16le",
  ),
  "parts.squeal":
    "// Only the viewer's.\n-- name: mine :fragment\n#viewer int\nt.owner = {viewer}\n",
};

const project = new Project(FILES);
let editor: Editor;
beforeAll(async () => {
  editor = await Editor.start(project);
});

const textAt = (text, range) => TextDocument.create("", "", 0, text).getText(range);

describe("diagnostics", () => {
  test("come from unsaved text, and go when it is put right", async () => {
    expect(await editor.type("q.squeal", "SELECT nme FROM person;")).toMatchObject([
      {
        code: "unknown-column",
        severity: 1,
        message: expect.stringMatching(/nme.*\n.*name/),
        range: { start: { line: 0, character: 7 }, end: { line: 0, character: 10 } },
      },
    ]);
    expect(await editor.type("q.squeal", "SELECT name FROM person;")).toEqual([]);
  });

  test.each([
    [
      "CRLF",
      "// 🦦\r\n#id int\r\nSELECT '🦦🦦' AS a,\r\n '🦦' AS b, nme FROM person WHERE id = {id};",
    ],
    ["lone CR", "// 🦦\rSELECT 1 AS a,\r nme FROM person;"],
    ["a byte order mark", "\uFEFFSELECT '🦦' AS a, nme FROM person;"],
  ])("mark the right characters with %s", async (_, text) => {
    expect((await editor.type("q.squeal", text)).map(({ range }) => textAt(text, range))).toEqual([
      "nme",
    ]);
  });

  test("cover a whole qualified name, and move with their query", async () => {
    const query = "-- name: b\nSELECT p.nme FROM person p;";
    for (const text of [query, `-- name: a\nSELECT 1;\n${query}`]) {
      expect((await editor.type("q.squeal", text)).map(({ range }) => textAt(text, range))).toEqual(
        ["p.nme"],
      );
    }
  });

  test("follow a fragment in the same file", async () => {
    const using = (column) =>
      `-- name: b\nSELECT {> f} FROM person;\n-- name: f :fragment\n${column}`;
    expect(await editor.type("q.squeal", using("name"))).toEqual([]);
    expect(await editor.type("q.squeal", using("nope"))).not.toEqual([]);
  });

  test("follow a fragment in another unsaved file, until that is closed", async () => {
    await editor.type("q.squeal", "SELECT id FROM person p WHERE {> adult};");
    await editor.shows("q.squeal", "unknown-fragment");
    await editor.type("new file é.squeal", "-- name: adult :fragment\np.age >= 18");
    await editor.shows("q.squeal");

    const [inFragment] = await editor.type(
      "new file é.squeal",
      "-- name: adult :fragment\np.aeg >= 18",
    );
    const [inQuery] = await editor.shows("q.squeal", "unknown-column");
    expect(inQuery.relatedInformation[0].location).toEqual({
      uri: editor.uriOf("new file é.squeal"),
      range: inFragment.range,
    });

    await editor.close("new file é.squeal");
    await editor.shows("q.squeal", "unknown-fragment");
    await editor.shows("new file é.squeal");
  });

  test("cover files that are not open, and go with them", async () => {
    project.write({ "deep/er/saved.squeal": "SELECT * FROM nowhere;" });
    await editor.shows("deep/er/saved.squeal", "unknown-table");
    project.remove("deep");
    await editor.shows("deep/er/saved.squeal");
  });

  test("come again for a document that is opened again", async () => {
    await editor.type("again.squeal", "SELECT nope;");
    editor.close("again.squeal");
    expect(await editor.type("again.squeal", "SELECT nope;")).toMatchObject([
      { code: "unknown-column" },
    ]);
    await editor.close("again.squeal");
  });

  test("say that a file is not part of the project", async () => {
    expect(await editor.type(".hidden/q.squeal", "SELECT 1;")).toMatchObject([
      { code: "missing-file", severity: 2 },
    ]);
    await editor.close(".hidden/q.squeal");
  });
});

describe("hover", () => {
  const hover = async (marked) => (await editor.ask("hover", "q.squeal", marked))?.contents.value;

  test.each([
    ["SELECT a‸ge FROM person;", /age: number \| null/],
    ["SELECT a‸ge FROM person WHERE age > 1;", /age: number\n/],
    [
      "SELECT t.ti‸tle FROM person p LEFT JOIN post t ON t.owner = p.id;",
      /title: string \| null.*text NOT NULL/s,
    ],
    ["SELECT count(*) AS ‸n FROM post;", /n: number\n/],
    ["#id\nSELECT name FROM person WHERE id = {i‸d};", /id: number.*Bound as int/s],
    ["#m‸ood mood?\nSELECT {mood}::mood AS m;", /mood\?: "glad" \| "sad" \| null/],
    ["SELECT id FROM post WHERE owner = {user‸Id};", /Provided by a scope, as int/],
    [
      "-- name: get‸One :one\n#id int\nSELECT name FROM person WHERE id = {id};",
      /getOneQuery.*Row \| null.*name: string/s,
    ],
    ["SEL‸ECT name FROM person;", /qQuery\(\): Promise<Row\[\]>/],
    ["SELECT 1 FROM per‸son;", /TABLE person \(\n {2}id integer NOT NULL,/],
    ["SELECT 1 FROM post t WHERE {> mi‸ne};", /t\.owner = \{viewer\}.*Only the viewer's/s],
    ["@adm‸in\nSELECT 1;", /admin\.ts/],
    ["SELECT p.a‸ge, FROM person p WHERE (", /person\.age integer/],
    ["// 🦦\r\nSELECT '🦦🦦🦦🦦' AS a, ‸age FROM person;", /age: number \| null/],
  ])("on %j", async (marked, expected) => {
    expect(await hover(marked)).toMatch(expected);
  });

  test("shows a scope that is added to a fragment which only includes another", async () => {
    const query = "SEL‸ECT 1 FROM post t WHERE {> outer};";
    await editor.type("outer.squeal", "-- name: outer :fragment\n{> mine}");
    expect(await hover(query)).toContain("Scopes: default.");
    await editor.type("outer.squeal", "-- name: outer :fragment\n@admin\n{> mine}");
    expect(await hover(query)).toContain("Scopes: default, admin.");
    await editor.close("outer.squeal");
  });

  test("has nothing to say in a string", async () => {
    expect(await hover("SELECT 'na‸me' FROM person;")).toBeUndefined();
  });

  test("keeps comments and SQL from becoming markup", async () => {
    const fromSchema = Bun.markdown.html(await hover("SELECT na‸me FROM person;"));
    expect(fromSchema).toContain("<p>![x](http://example.test) &lt;b&gt;bold&lt;/b&gt;</p>");
    const fromFragment = Bun.markdown.html(
      await hover("// # *a*\n-- name: ‸f :fragment\n'\n```\n<img src=x>'"),
    );
    expect(fromFragment).toEndWith("&lt;img src=x&gt;'\n</code></pre>\n<p># *a*</p>\n");
  });
});

describe("completion", () => {
  const complete = (marked) => editor.ask("completion", "q.squeal", marked);
  const labels = async (marked) => (await complete(marked)).map(({ label }) => label);

  test.each([
    ["SELECT * FROM ‸", ["person", "post", "audit.Log Entry"]],
    ["SELECT * FROM audit.‸", ["Log Entry"]],
    ["SELECT p.‸ FROM person p", ["id", "name", "age"]],
    [
      "SELECT 1 FROM person p WHERE EXISTS (SELECT FROM post t WHERE t.owner = p.‸",
      ["id", "name", "age"],
    ],
    ["WITH c AS (SELECT id AS key, title FROM post) SELECT c.‸ FROM c", ["key", "title"]],
    ["INSERT INTO post (id, ‸", ["id", "owner", "title"]],
    ["UPDATE person SET ‸", ["id", "name", "age"]],
    [
      "-- name: a\nSELECT 'open FROM post;\n-- name: b\nSELECT p.‸ FROM person p;",
      ["id", "name", "age"],
    ],
    [
      "-- name: f :fragment\nx.‸\n-- name: b\nSELECT 1 FROM post x WHERE {> f};",
      ["id", "owner", "title"],
    ],
    ["#lines rows(sku string)\nSELECT l.‸ FROM {lines} l", ["sku"]],
    ["#id int\nSELECT {‸", ["id", "userId"]],
    [":transaction\n-- step: s\nSELECT id FROM post;\nSELECT {‸}", ["userId", "s.id"]],
    ["#id int?\nSELECT 1 /*# if ‸ */", ["id"]],
    ["#‸\nSELECT {wanted}, {userId}", ["wanted"]],
    ["SELECT 1 FROM post t WHERE {> ‸", ["mine"]],
    ["SELECT 1 FROM post t WHERE {> mine(‸)}", ["viewer"]],
    ["SELECT 'a ‸' FROM person", []],
    ["SELECT 1 -- a ‸", []],
    ["SELECT 1 >‸", []],
  ])("at %j", async (marked, expected) => {
    expect(await labels(marked)).toEqual(expected);
  });

  test.each([
    ["SELECT ‸ FROM person", ["name", "age", "FROM"]],
    ["SELECT ‸ FROM person p JOIN post t ON true", ["p.id", "t.id", "title"]],
    ["@‸\nSELECT 1", ["admin", "timeout"]],
    ["-- name: a :‸", ["one", "fragment"]],
    ["#m ‸", ["string", "mood"]],
  ])("at %j, among others", async (marked, expected) => {
    expect(await labels(marked)).toEqual(expect.arrayContaining(expected));
  });

  test.each([
    ["// 🦦\r\nSELECT '🦦', na‸ FROM person", "name", "// 🦦\r\nSELECT '🦦', name FROM person"],
    ["SELECT * FROM Lo‸", "audit.Log Entry", 'SELECT * FROM audit."Log Entry"'],
    ['SELECT "Se‸" FROM audit."Log Entry"', "Seen At", 'SELECT "Seen At" FROM audit."Log Entry"'],
    ["SELECT {us‸", "userId", "SELECT {userId}"],
    ["SELECT {us‸}", "userId", "SELECT {userId}"],
  ])("at %j writes %s", async (marked, label, expected) => {
    const { textEdit } = (await complete(marked)).find((item) => item.label === label);
    const document = TextDocument.create("", "", 0, marked.replace(CURSOR, ""));
    expect(TextDocument.applyEdits(document, [textEdit])).toBe(expected);
  });

  test("offers the fields of a file", async () => {
    const offered = await labels("#photo file(..5MB)\nUPDATE person SET name = {photo.‸");
    expect(offered).toEqual(expect.arrayContaining(["photo.key", "photo.size"]));
  });

  test("offers the fragments of a file that was never saved", async () => {
    editor.type("draft.squeal", "-- name: drafted :fragment\ntrue");
    expect(await labels("SELECT {> ‸}")).toEqual(["drafted", "mine"]);
    await editor.close("draft.squeal");
  });
});

test.each([
  ["SELECT 1 FROM po‸st", "migrations/1.sql", 2, 13],
  ["SELECT t.tit‸le FROM post t", "migrations/1.sql", 2, 85],
  ["SELECT a‸ge FROM person", "migrations/2.sql", 1, 35],
  ["SELECT 1 FROM post t WHERE {> mi‸ne}", "parts.squeal", 1, 9],
  ["SELECT {vie‸wer} FROM post t WHERE {> mine}", "parts.squeal", 2, 0],
  ["// a\n#id int\nSELECT {i‸d}", "q.squeal", 1, 0],
  ["WITH c AS (SELECT 1) SELECT FROM ‸c", "q.squeal", 0, 5],
  ["SELECT {user‸Id}", "squeal.config.json", 7, 4],
  ["@ad‸min\nSELECT 1", "admin.ts", 0, 0],
])("the definition at %j is in %s", async (marked, name, line, character) => {
  const [{ uri, range }] = await editor.ask("definition", "q.squeal", marked);
  expect([fileURLToPath(uri), range.start]).toEqual([project.path(name), { line, character }]);
});

test("every request is answered at every keystroke of a query", async () => {
  const text = `-- name: a :transaction\n#l rows(n int) // 🦦\n@admin\n-- step: s
    WITH c(k) AS (SELECT 'x') INSERT INTO post (id) SELECT l.n FROM {l} l, c RETURNING id AS "i";
    UPDATE post t SET title = $$a$$ WHERE /*# if l */ {> mine(viewer = s.i)} /*# end */;`;
  const characters = [...text];
  for (let length = 0; length <= characters.length; length++) {
    const typed = characters.slice(0, length).join("");
    const asked = ["completion", "hover", "definition"].map((method) =>
      editor.ask(method, "q.squeal", typed + CURSOR),
    );
    const [items] = await Promise.all(asked);
    expect(items).toBeArray();
  }
  expect(editor.stderr).toBe("");
});

test("a broken config or schema shows in its file and in the query, and completion goes on", async () => {
  await editor.type("q.squeal", "SELECT nick FROM person;");
  project.write({ "squeal.config.json": '{ "scoeps": {} }' });
  expect(await editor.shows("q.squeal", "failure")).toMatchObject([
    { severity: 2, message: expect.stringContaining("squeal.config.json") },
  ]);
  await editor.shows("squeal.config.json", "config-unknown-key");

  project.write({ ...FILES, "migrations/3.sql": "\nALTER TABLE person ADD nick txet;" });
  expect(await editor.shows("migrations/3.sql", "schema-error")).toMatchObject([
    { range: { start: { line: 1 } } },
  ]);
  expect((await editor.shows("q.squeal", "failure"))[0].message).toMatch(/3\.sql.*\n.*txet/);
  await editor.shows("squeal.config.json");
  expect(
    await editor.ask("completion", "q.squeal", "SELECT person.‸nick FROM person;"),
  ).toHaveLength(3);

  project.write({ "migrations/3.sql": "ALTER TABLE person ADD nick text;" });
  await editor.shows("q.squeal");
  await editor.shows("migrations/3.sql");
  expect(
    await editor.ask("completion", "q.squeal", "SELECT person.‸nick FROM person;"),
  ).toHaveLength(4);
});

test("it shuts down cleanly, having written only protocol and its cache", async () => {
  await editor.connection.sendRequest("shutdown");
  await expect(editor.ask("hover", "q.squeal", "‸")).rejects.toMatchObject({ code: -32600 });
  await editor.connection.sendNotification("exit");
  expect([await editor.exited, editor.stderr]).toEqual([0, ""]);

  const [beforeFirst, ...frames] = Buffer.concat(editor.stdout)
    .toString("latin1")
    .split("Content-Length: ");
  const isWhole = (frame) =>
    Number.parseInt(frame, 10) === frame.length - frame.indexOf("\r\n\r\n") - 4;
  expect([beforeFirst, ...frames.filter((frame) => !isWhole(frame))]).toEqual([""]);

  const written = readdirSync(project.directory, { recursive: true }).filter(
    (name) => !(name in FILES),
  );
  expect(written.filter((name) => !name.startsWith(".squeal/cache")).sort()).toEqual([
    ".squeal",
    "migrations",
    "migrations/3.sql",
  ]);
});
