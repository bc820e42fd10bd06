import { beforeAll, expect, test } from "bun:test";
import { symlinkSync } from "node:fs";
import { onBothDatabases } from "../support/databases.ts";
import { Project, until } from "../support/project.ts";

const FILES = {
  "schema.sql": `CREATE TABLE "odd ""one""" (
      a int8, "t" char(3), PRIMARY KEY (a, "t"), doc json, bytes bytea, at timestamptz, list text[], long text);
    INSERT INTO "odd ""one""" VALUES
      (9007199254740993, 'x', '{"n":  1.10}', '\\x00ff', '2024-01-02 03:04:05.678901+00', '{"a,b",NULL}', repeat('é', 900));
    CREATE TABLE twin (word text);
    INSERT INTO twin VALUES ('same'), ('same'), ('other');
    CREATE TABLE parent (id int PRIMARY KEY, n int);
    CREATE TABLE child () INHERITS (parent);
    INSERT INTO parent VALUES (1, 0);
    INSERT INTO child VALUES (1, 0);`,
  "words.squeal": "@live\n:pluck\nSELECT word FROM twin ORDER BY word",
};
const ODD = '"odd ""one"""';

onBothDatabases("the console's actions", FILES, (serve) => {
  let dev: unknown;
  beforeAll(async () => {
    dev = await serve({}, { command: "dev" });
  });
  async function act(name, body) {
    const { status, text } = await dev.post(`/console/${name}`, body);
    return status === 200 ? JSON.parse(text) : `${status} ${text}`;
  }
  const rowsOf = async (table, more) =>
    (await act("rows", { table, filters: [], offset: 0, ...more })).rows;

  test("values come as the database's own text, and go back unchanged", async () => {
    const [{ key, cells }] = await rowsOf(ODD, { sort: { column: "doc", descending: true } });
    const stored = [
      "9007199254740993",
      "x",
      '{"n":  1.10}',
      "\\x00ff",
      "2024-01-02 03:04:05.678901+00",
      '{"a,b",NULL}',
    ];
    expect(cells).toEqual([...stored, "é".repeat(201)]);
    const whole = await act("readRow", { table: ODD, key });
    expect(whole).toEqual([...stored, "é".repeat(900)]);
    const names = ["a", "t", "doc", "bytes", "at", "list", "long"];
    const changes = names.map((column, index) => ({
      column,
      from: whole[index],
      to: whole[index],
    }));
    expect(await act("updateRow", { table: ODD, key, changes })).toBeNull();
    expect(await act("readRow", { table: ODD, key })).toEqual(whole);
  });

  test("one of two equal rows is changed, once, and live queries hear of it", async () => {
    const socket = new WebSocket(`${dev.url.replace("http", "ws")}/live`);
    const pushes = [];
    socket.onmessage = ({ data }) => pushes.push(JSON.parse(data).data);
    socket.onopen = () => socket.send(JSON.stringify({ id: 1, hash: dev.hashOf("words") }));
    await until(() => pushes.length > 0);
    const [{ key }] = await rowsOf("twin");
    const edit = { table: "twin", key, changes: [{ column: "word", from: "same", to: "'; --" }] };
    expect(await act("updateRow", edit)).toBeNull();
    expect(await act("updateRow", edit)).toStartWith("409 This row has changed");
    expect(await act("deleteRow", { table: "twin", key })).toStartWith("409 ");
    await until(() => pushes.length > 1);
    socket.close();
    expect(pushes.at(-1).sort()).toEqual(["'; --", "other", "same"]);
  });

  test("an edit that would meet two rows, or undo another's, writes nothing", async () => {
    const edit = (from) =>
      act("updateRow", { table: "parent", key: ["1"], changes: [{ column: "n", from, to: "5" }] });
    expect(await edit("0")).toContain("would change 2 rows");
    expect(await edit("4")).toStartWith("409 ");
    expect((await rowsOf("parent")).map(({ cells }) => cells[1])).toEqual(["0", "0"]);
  });

  test("only the schema's own names, and known operators, reach the database", async () => {
    const filter = { column: "word", operator: "=", value: "' OR ''='" };
    const read = (table, one) =>
      act("rows", { table, filters: [{ ...filter, ...one }], offset: 0 });
    expect((await read("twin")).rows).toEqual([]);
    expect(await read("pg_authid")).toStartWith("400 There is no table");
    expect(await read("twin", { column: "ctid" })).toStartWith("400 twin has no column");
    expect(await read("twin", { operator: "= word OR word =" })).toStartWith("400 ");
    expect((await dev.post("/console/constructor", {})).status).toBe(405);
  });

  test("a draft cannot change the schema", async () => {
    const text = ":transaction\nSELECT 1;\nalter table twin add x int";
    const { queries, diagnostics } = await act("checkDraft", { path: "a.squeal", text });
    expect([queries, diagnostics[0].line, diagnostics[0].hint]).toEqual([
      [],
      3,
      expect.stringContaining("migration"),
    ]);
  });

  test("a draft is in no whitelist, and is saved only as a new query file of the project", async () => {
    const text = "SELECT count(*) AS n FROM twin";
    const [{ entry }] = (await act("checkDraft", { path: "a.squeal", text })).queries;
    expect((await dev.send(`/q/${entry.hash}`)).status).toBe(404);
    const outside = new Project();
    symlinkSync(outside.directory, dev.project.path("link"));
    for (const path of [
      "../a.squeal",
      outside.path("a.squeal"),
      "link/b/a.squeal",
      "a.ts",
      ".git/a.squeal",
      "words.squeal",
    ])
      expect([path, await act("saveDraft", { path, text })]).toEqual([
        path,
        expect.stringMatching(/^400 /),
      ]);
    expect(await act("saveDraft", { path: "a.squeal", text: "SELECT nothing" })).toStartWith(
      "400 ",
    );
    expect([outside.has("b"), dev.project.has("a.squeal")]).toEqual([false, false]);
    expect(dev.project.read("words.squeal")).toBe(FILES["words.squeal"]);
  });
});
