import { scope } from "../support/databases.ts";
import { Project } from "../support/project.ts";
import type { Dialect, Queries, Row } from "./row.ts";
import { JWT_SECRET } from "./tokens.ts";
import { appliesTo, listWays, WAY_FILES, WAY_ROUTE_FILE, WAY_SCOPES, type Way } from "./ways.ts";

export const KEPT_WHITELIST = "releases/v1.whitelist";

function printQueries(queries: Queries, extraHeader = ""): string {
  const texts = Object.entries(queries).map(
    ([name, text]) => `-- name: ${name}\n${extraHeader}\n${text};\n`,
  );
  return texts.join("\n").replace(/^ +/gm, "");
}

/** A row's queries as they are written, and the copies that ways need. */
function printRow(row: Row, ways: Way[]): string {
  const queries = { ...row.reads, ...row.writes };
  const copies: Queries = {};
  for (const way of ways) {
    if (!way.copy || !appliesTo(way, row)) continue;
    for (const [name, text] of Object.entries(way.copy.onlyWrites ? (row.writes ?? {}) : queries))
      copies[name + way.copy.suffix] =
        `${way.copy.header.replace("NAME", name + way.copy.suffix)}\n${text}`;
  }
  return printQueries({ ...queries, ...copies, ...row.helpers });
}

/**
 * The release's queries differ from today's by a scope that does nothing, so each has a hash of its
 * own.
 */
const printReleasedRow = (row: Row): string =>
  printQueries({ ...row.reads, ...row.writes }, "@released") + printQueries(row.helpers ?? {});

/** Generates one project from all the rows, with a kept release. */
export async function buildProject(dialect: Dialect): Promise<Project> {
  const rows = Object.values(dialect.guarantees).flat();
  const ways = listWays(dialect);
  const scopes: Record<string, string> = Object.assign(
    { released: "" },
    WAY_SCOPES,
    ...rows.map((row) => row.scopes),
  );
  const project = new Project({
    "schema.sql": dialect.wrapSchema(rows.flatMap((row) => row.schema ?? []).join("\n")),
    ...WAY_FILES,
    "ways.squeal": printQueries(dialect.wayQueries),
    "relay-route.ts": WAY_ROUTE_FILE,
    "rows.squeal": rows.map(printReleasedRow).join("\n"),
  });
  // Tokens are checked by a named scope, so that other queries take the server's path for a call
  // with no scopes.
  const scopeFiles: Record<string, string[]> = { signedIn: ["@squeal/jwt"] };
  for (const [name, body] of Object.entries(scopes)) {
    project.write({
      [`scopes/${name}.ts`]: scope(body, 'import * as server from "../rows.squeal.server.js";'),
    });
    scopeFiles[name] = [`./scopes/${name}.ts`];
  }
  project.configure({
    scopes: scopeFiles,
    routes: { "POST /relay/:name": "./relay-route.ts" },
    ...dialect.config,
    jwt: {
      secret: JWT_SECRET,
      ...dialect.config.jwt,
      provide: { userId: "sub", orgId: "org", viewerId: "sub", accountId: "account" },
    },
    providedVariables: { userId: "int", orgId: "int", viewerId: "int?", accountId: "bigint" },
  });
  await project.generate();
  const release = await project.run(["release", "v1"]);
  if (release.code !== 0) throw new Error(release.output);
  return project
    .write({ "rows.squeal": rows.map((row) => printRow(row, ways)).join("\n") })
    .generate();
}
