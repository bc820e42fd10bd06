import { join } from "node:path";
import { connect, ownServer } from "../support/postgres.ts";
import { Project } from "../support/project.ts";
import { median, printTable } from "./load.ts";

const COLUMNS = "id, name, email, age, active, created_at";

export default async function benchmarkFunctions() {
  const read = (name) => Bun.file(join(import.meta.dir, name)).text();
  const project = await Project.generated({
    "schema.sql": await read("contenders/schema.sql"),
    "runner.js": await read("functions-runner.js"),
    "package.json": { type: "module" },
    "functions.squeal": `-- name: one :server :one\n#id int\nSELECT ${COLUMNS} FROM person WHERE id = {id};
      -- name: many :server\n#count int\nSELECT ${COLUMNS} FROM person WHERE id <= {count} ORDER BY id;
      -- name: untimed :server\n#count int\nSELECT id, name, email, age, active FROM person WHERE id <= {count} ORDER BY id;
      -- name: insert :server :one\n#page string\nINSERT INTO visit (page) VALUES ({page}) RETURNING id;`,
  });
  const { url } = ownServer({ timezone: "UTC" }).start();
  const sql = connect(url);
  await sql.unsafe(project.read("schema.sql"));
  await sql`VACUUM ANALYZE`;
  const entrypoints = [project.linkPackages().path("runner.js")];
  await Bun.build({
    entrypoints,
    outdir: project.path("out"),
    target: "node",
    packages: "external",
  });
  const table = [];
  for (const [driver, runtime] of Object.entries({
    "Bun.sql": process.execPath,
    postgres: "node",
  })) {
    const { stdout, stderr } = await project.exec([runtime, "out/runner.js", url]);
    if (stderr) throw new Error(stderr);
    for (const [work, callers, bare, own] of JSON.parse(stdout)) {
      const ratio = median(own.map((rate, round) => rate / bare[round]));
      table.push([
        driver,
        work,
        callers,
        Math.round(median(bare)),
        Math.round(median(own)),
        ratio.toFixed(2),
      ]);
    }
  }
  printTable(["Driver", "Work", "Callers", "Bare calls/s", "Function calls/s", "Ratio"], table);
}
