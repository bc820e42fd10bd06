import { expect, test } from "bun:test";
import { describeWith, program } from "../support/programs.ts";
import { Project } from "../support/project.ts";

// The first release bound each variable as Postgres guessed. A query's hash moves only if its
// declared types give a result that the clients of that release would misread.

/** A query, a value that the first release took, and what it answered. */
const MOVED = {
  next: ["#x bigint\nSELECT {x} + 1", 1, 2],
  share: ["#x number\nSELECT watts / {x} FROM lamp", 16, 2],
  size: ["#x decimal\nSELECT abs({x})", -1.5, 1.5],
};
const KEPT = {
  gross: ["#x number\nSELECT price * (1 + {x}) FROM lamp", 1, "19.0"],
  draw: ["#x number\nSELECT watts * {x} FROM lamp", 2, 80],
  page: ["#x bigint?\nSELECT id FROM lamp WHERE id > coalesce({x}, 0)", 0, "1"],
  echo: ["#x bigint\nSELECT {x} FROM lamp WHERE watts = {x}", 40, 40],
  listed: ["#x rows(id int)\nSELECT r.id FROM {x} r JOIN lamp USING (id)", [{ id: 1 }], 1],
  login: ["#x string\nSELECT watts FROM lamp WHERE handle = {x} OR mail = {x}", "a", 40],
};
const ALL = Object.entries({ ...MOVED, ...KEPT });

describeWith("firstRelease")("variables that the first release bound", () => {
  test("move a hash only with the result, and are bound as before in a kept release", async () => {
    const project = new Project({
      "schema.sql": `CREATE EXTENSION citext;
        CREATE TABLE lamp (id bigint, watts int, price numeric, handle text, mail citext);
        INSERT INTO lamp VALUES (1, 40, 9.5, 'a', 'b');`,
      "q.squeal": ALL.map(([name, [text]]) => `-- name: ${name} :one :pluck\n${text};`).join("\n"),
    });
    for (const command of [["generate"], ["release", "first"]])
      expect(await project.exec([program("firstRelease"), ...command])).toMatchObject({ code: 0 });
    const before = new Map(project.whitelist().map(({ name, hash }) => [name, hash]));

    expect(await (await project.generate()).diagnostics()).toEqual([]);
    const moved = project.whitelist().filter(({ name, hash }) => before.get(name) !== hash);
    expect(moved.map(({ name }) => name)).toEqual(Object.keys(MOVED));

    const server = await project.serve();
    for (const [name, [, x, answer]] of ALL) {
      const { data } = await server.post(`/q/${before.get(name)}`, { variables: { x } });
      expect([name, data]).toEqual([name, answer]);
    }
    expect(await server.data("next", { x: 1 })).toBe("2");
    expect(await server.data("share", { x: 16 })).toBe(2.5);
  });
});
