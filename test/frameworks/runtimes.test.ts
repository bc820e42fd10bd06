import { beforeAll, expect, test } from "bun:test";
import { newDatabase } from "../support/postgres.ts";
import { describeWith, program } from "../support/programs.ts";
import { APP, appWith, tool } from "./app.ts";

const main = (extension) => `import process from "node:process";
import postgres from "postgres";
import { listNotesQuery } from "./queries/notes.squeal${extension}";
import { countNotes } from "./queries/notes.squeal.server${extension}";
import { configureSqueal } from "./squeal.client${extension}";
import { mockFetch } from "./squeal.mock${extension}";
import { SelectNotes } from "./squeal.tables${extension}";

const sql = postgres(process.env.DATABASE_URL ?? "");
configureSqueal({ url: process.env.SQUEAL_URL });
console.log((await listNotesQuery())[0]?.body, await countNotes(sql), SelectNotes.type, typeof mockFetch());
await sql.end();
`;

const PRINTED = "Fly a kite 1 object function\n";
const MANIFEST = {
  type: "module",
  dependencies: { "@sinclair/typebox": "*", postgres: "*", "@types/node": "*" },
};

describeWith(
  "frameworks",
  "node",
  "deno",
  "postgres",
)("one generated client", () => {
  let project: unknown;
  let env: unknown;
  beforeAll(async () => {
    project = await appWith({
      "package.json": MANIFEST,
      "main.ts": main(".ts"),
      "compiled.ts": main(".js"),
    });
    const { url } = await newDatabase(APP["schema.sql"]);
    env = { DATABASE_URL: url, SQUEAL_URL: (await project.serveOn(url)).url };
  });

  test("runs in Node, which strips its types", async () => {
    expect(await tool(project, ["node", "main.ts"], env)).toBe(PRINTED);
  });

  test.each(["main.ts", "compiled.ts"])("runs in Bun, from %s", async (file) => {
    expect(await tool(project, [process.execPath, file], env)).toBe(PRINTED);
  });

  test("runs in Deno, and passes deno check and deno lint", async () => {
    const deno = (...args) => tool(project, [program("deno"), ...args], env);
    expect(
      await deno("run", "--allow-net=127.0.0.1", "--allow-env", "--allow-sys", "main.ts"),
    ).toBe(PRINTED);
    await deno("check", "main.ts", "queries");
    expect(await deno("lint")).toMatch(/^Checked \d+ files\n$/);
  });

  test("runs in Node after tsc with nodenext, and generate leaves tsc's output alone", async () => {
    const compilerOptions = { module: "nodenext", strict: true, skipLibCheck: true, allowJs: true };
    project.write({
      "tsconfig.json": { compilerOptions, exclude: ["main.ts", "out", "node_modules"] },
    });
    await tool(project, ["tsc", "--outDir", "out"]);
    expect(await tool(project, ["node", "--no-strip-types", "out/compiled.js"], env)).toBe(PRINTED);

    await tool(project, ["tsc", "--allowJs", "false"]);
    await project.generate();
    expect(await tool(project, ["node", "--no-strip-types", "compiled.js"], env)).toBe(PRINTED);
  });
});
