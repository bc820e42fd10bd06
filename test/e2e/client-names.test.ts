import { expect, test } from "bun:test";
import { Project } from "../support/project.ts";
import { strictTsc } from "../support/tsc.ts";

const NAMES =
  `use types squeal T React TanStack require exports module delete default then constructor
  __proto__ Date Promise 2fa 一覧 ß İ x-y _ ⸯa undefined async Object`.split(/\s+/);
const KEYS = ["constructor", "toString", "valueOf", "class", "a b", "1", "Types.x", "*/", "ü"];

const named = (modifiers, sql) =>
  NAMES.map((name) => `-- name: ${name} ${modifiers}\n${sql};`).join("\n");

const files = {
  "squeal.config.json": {
    client: { tables: true, hooks: "react" },
    scopes: { user: ["./user.ts"] },
    types: {
      Open: { type: "object", properties: { a: { type: "string" } }, additionalProperties: true },
    },
  },
  "user.ts": `import { type Context, Scope, type ScopeEvent } from "@squeal/server";
    export default class extends Scope {
      override beforeExecute(_: ScopeEvent, ctx: Context): number {
        const session = ctx.cookies.get("session");
        ctx.assert(session, 401);
        return session.length;
      }
    }`,
  "schema.sql": `
    CREATE TYPE "Date" AS ENUM ('a"', 'constructor');
    CREATE TYPE "1" AS ENUM ();
    CREATE TYPE record_row AS ENUM ('x');
    CREATE TABLE "Record" (${KEYS.map((key) => `"${key}" text`)}, at timestamptz, never "1", kind "Date");
    CREATE TABLE record_ ();`,
  "reads.squeal": named("", '@live\nSELECT * FROM "Record"'),
  "writes.squeal": named(":exec", 'DELETE FROM "Record"'),
  "server.squeal": named(":server", 'SELECT to_json(r) AS r FROM "Record" r'),
  "values.squeal": `
    -- name: inherited :one
    #constructor string?
    #toString string?
    #items rows(valueOf int?, id int)?
    SELECT jsonb_strip_nulls(jsonb_build_object('constructor', {constructor}, 'toString', {toString})) AS j, (SELECT count(*) FROM {items}) AS n;
    -- name: save :exec
    #doc json
    #typed json({ tags: string[] })?
    #open Open?
    #grid int[][]?
    #items rows(id int, doc json)?
    SELECT {doc}, {typed}, {open}, {grid}, (SELECT count(*) FROM {items});
    -- name: store :exec :server
    #doc json
    #ids int[]
    SELECT {doc}, {ids};`,
  "usage.ts": `
    import { inheritedQuery, saveQuery, SaveQueryVariables } from "./values.squeal.js";
    import { store } from "./values.squeal.server.js";
    interface Doc { a: string; tags: readonly string[]; inner?: Doc | undefined; list: Doc[] }
    declare const doc: Doc;
    declare const docs: readonly Doc[];
    void inheritedQuery({ items: [{ id: 1 }] });
    void saveQuery({ doc, typed: doc, open: doc, grid: [[1], [2]] as const, items: [{ id: 1, doc }] as const });
    void saveQuery({ doc: { docs, nothing: undefined, pair: [1, "a"] as const } });
    void store({ lend: 0 }, { doc: docs, ids: [1] as const });
    void SaveQueryVariables.properties.items.anyOf[0].items.properties.id.maximum;
    ${[
      "undefined",
      "1n",
      "() => 1",
      "new Date()",
      "new Map()",
      "[1n]",
      "{ a: 1n }",
      "Promise.resolve()",
    ]
      .map((wrong) => `// @ts-expect-error\nvoid saveQuery({ doc: ${wrong} });`)
      .join("\n")}`,
};

test("generated code compiles for any name, and takes the values that TypeScript users hold", async () => {
  const project = new Project(files);
  const options = { declaration: true, isolatedDeclarations: true };
  for (const type of ["commonjs", "module"]) {
    await project.write({ "package.json": { type } }).generate();
    const verbatimModuleSyntax = type === "module";
    expect(await strictTsc(project, { ...options, verbatimModuleSyntax })).toBe("");
  }

  const { url } = await project.serve();
  const client = (await project.import("squeal.client.ts")).createClient({ url });
  const { inheritedQuery } = await project.import("values.squeal.ts");
  const { j, n } = await inheritedQuery({ toString: "a", items: [{ id: 1 }] }, { client });
  expect([j.constructor, j.toString, n]).toEqual([undefined, "a", 1]);
});
