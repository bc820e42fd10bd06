import { scope } from "./databases.ts";
import { fixture, Project } from "./project.ts";

export const STACK_SCHEMA = fixture("stack/schema.sql");

/** The queries in fixtures/stack: as they stand, or with each one made `:server`. */
export function stackProject(asServer, files = {}) {
  const queries = fixture("stack/queries.squeal");
  return Project.generated({
    "schema.sql": STACK_SCHEMA,
    "queries.squeal": asServer ? queries.replace(/^-- name: (?!mine).*/gm, "$& :server") : queries,
    "user.ts": scope("beforeExecute({ variables }) { variables.userId = 1; }"),
    "run.js": fixture("stack/run.js"),
    "run.py": fixture("stack/run.py"),
    "package.json": { type: "module" },
    "squeal.config.json": {
      scopes: { default: ["./user.ts"] },
      providedVariables: { userId: "int" },
      targets: { python: { out: "api" }, openapi: { out: "openapi.json" } },
    },
    ...files,
  });
}
