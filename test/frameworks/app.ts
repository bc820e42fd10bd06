import { cpSync } from "node:fs";
import { dirname } from "node:path";
import { program } from "../support/programs.ts";
import { fixture, Project } from "../support/project.ts";

const QUERIES = `-- name: listNotes
@live
SELECT id, body FROM notes ORDER BY id;

-- name: notePages
#after int = 0
@page after=id
SELECT id FROM notes WHERE id > {after} ORDER BY id LIMIT 20;

-- name: addNote :exec
#body string(1..200)
INSERT INTO notes (body) VALUES ({body});

-- name: countNotes :server :one :pluck
SELECT count(*)::int FROM notes;
`;

/**
 * A project with a file of every kind that Squeal generates, and no setting for how they are
 * imported.
 */
export const APP = {
  "squeal.config.json": {
    $schema: "./squeal.schema.json",
    client: { tables: true },
    scopes: { default: ["./scopes/user.ts"] },
    providedVariables: { userId: "int" },
  },
  "scopes/user.ts": `import { Scope } from "@squeal/server";\n\nexport default class UserScope extends Scope {}\n`,
  "schema.sql": `${fixture("stack/schema.sql")}
CREATE TABLE notes (id serial PRIMARY KEY, body text NOT NULL);
INSERT INTO notes (body) VALUES ('Fly a kite');`,
  "queries/notes.squeal": QUERIES,
  "queries/notes.squeal.test.yaml":
    "cases:\n  - name: lists\n    query: listNotes\n    expect:\n      data: [{ id: 1, body: Fly a kite }]\n",
  "queries/shapes.squeal": fixture("stack/queries.squeal"),
  "queries/serverShapes.squeal": fixture("stack/queries.squeal").replace(
    /^-- name: (?!mine)\w+/gm,
    "$& :server",
  ),
};

export const REACT = {
  "@sinclair/typebox": "*",
  "@tanstack/react-query": "*",
  react: "*",
  "react-dom": "*",
};

/** Gives a project node_modules of its own: Turbopack follows no link out of a project. */
export async function copyPackages(project, folder = "node_modules") {
  const { code } = await project.exec(["cp", "-al", program("frameworks"), folder]);
  if (code !== 0)
    cpSync(program("frameworks"), project.path(folder), {
      recursive: true,
      verbatimSymlinks: true,
    });
}

export async function appWith(files) {
  const project = await Project.generated({ ...APP, ...files });
  const mocked = await project.run(["test", "--mock"]);
  if (mocked.code !== 0) throw new Error(mocked.output);
  await copyPackages(project);
  return project;
}

export const toolEnvironment = (project, extra = {}) => ({
  PATH: `${project.path("node_modules/.bin")}:${dirname(program("node"))}:/usr/bin:/bin`,
  HOME: project.path("node_modules/.home"),
  NO_COLOR: "1",
  NEXT_TELEMETRY_DISABLED: "1",
  DENO_NO_UPDATE_CHECK: "1",
  ...extra,
});

/** What a tool prints. It must succeed. */
export async function tool(project, command, extra = {}) {
  const { code, output } = await project.exec(command, { env: toolEnvironment(project, extra) });
  if (code !== 0) throw new Error(`${command.join(" ")} failed:\n${output}`);
  return output;
}
