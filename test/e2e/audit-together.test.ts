// Faulty queries must not hide one another. Each case has a table of its own.
import { beforeAll, expect, test } from "bun:test";
import { scope } from "../support/databases.ts";
import { Project } from "../support/project.ts";

const BOTH = "tenant = {tenantId} AND owner = {userId}";
const read = (filter) => `SELECT id FROM note WHERE ${filter} LIMIT 9`;
const remove = (filter) => `DELETE FROM note WHERE ${filter}`;
const ERROR = "error missing-ownership";
const WARNING = "warning missing-ownership";
const IDENTITY = "error caller-identity";

const FAULTS = [
  ["#t int\nINSERT INTO note (tenant, owner) VALUES ({t}, {userId})", IDENTITY],
  [`#t int\nUPDATE note SET tenant = {t} WHERE ${BOTH}`, IDENTITY],
  [read("owner = {userId} OR shared"), ERROR],
];

/** Each query, with what is found in it. */
const CASES = {
  "one of three loses a filter": [
    [read(BOTH)],
    [remove(BOTH)],
    [read("tenant = {tenantId}"), ERROR],
  ],
  "two of three lose it": [
    [read(BOTH)],
    [read("tenant = {tenantId}"), WARNING],
    [remove("tenant = {tenantId}"), ERROR],
  ],
  "two writes lose the tenant": [
    [read(BOTH)],
    [remove("owner = {userId}"), ERROR],
    [remove("owner = {userId}"), ERROR],
  ],
  "two have only an unrelated filter": [
    [read("owner = {userId}"), WARNING],
    [read("owner = {userId}"), WARNING],
    [read("tenant = {tenantId}"), WARNING],
    [remove("tenant = {tenantId}"), ERROR],
  ],
  "reads of the whole tenant say that they are meant": [
    [read(BOTH)],
    [`// audit-ignore missing-ownership: colleagues see all\n${read("tenant = {tenantId}")}`],
    [read("tenant = {tenantId} AND shared")],
  ],
  "the caller's own row is found by its key": [
    [read("id = {userId} AND tenant = {tenantId}")],
    [read("id = {userId}")],
    [remove("id = {userId}")],
  ],
  "faults stand alone": [[read(BOTH)], [remove(BOTH)], ...FAULTS],
  "a wrong variable stands beside them": [
    [read(BOTH)],
    [remove(BOTH)],
    [read("tenant = {userId}"), ERROR],
    ...FAULTS,
  ],
  "a wrong variable has one rival": [
    [read("tenant = {tenantId}")],
    [read("tenant = {userId}"), ERROR],
  ],
  "variables are swapped in most queries": [
    [read(BOTH)],
    [read("tenant = {userId} AND owner = {tenantId}"), ERROR],
    [remove("tenant = {userId} AND owner = {tenantId}"), ERROR],
  ],
  "a wrong variable is stored": [
    [read(BOTH)],
    ["INSERT INTO note (tenant, owner) VALUES ({userId}, {userId})", ERROR],
  ],
  "the column's name says nothing": [
    [read("a = {tenantId} AND b = {userId}")],
    [read("a = {userId}"), ERROR],
  ],
  "two variables name one person": [[read("owner = {userId}")], [read("owner = {viewerId}")]],
  "only a faulty query calls rows shared": [
    [read(BOTH)],
    [read("owner = {userId} OR shared"), ERROR],
    [read("shared"), WARNING],
  ],
};
const cases = Object.entries(CASES).map(([title, queries], number) => ({ title, queries, number }));

let diagnostics = [];
beforeAll(async () => {
  const files = cases.flatMap(({ queries, number }) =>
    queries.map(([text], index) => [
      `q${number}x${index}.squeal`,
      text.replaceAll("note", `note${number}`),
    ]),
  );
  const columns = "id int UNIQUE, tenant int, owner int, a int, b int, shared boolean";
  const project = new Project({
    ...Object.fromEntries(files),
    "schema.sql": cases.map(({ number }) => `CREATE TABLE note${number} (${columns});`).join("\n"),
    "scope.ts": scope(""),
    "squeal.config.json": {
      scopes: { default: ["./scope.ts"] },
      providedVariables: { userId: "int", viewerId: "int?", tenantId: "int" },
    },
  });
  ({ diagnostics } = JSON.parse((await project.run(["audit", "--format", "json"])).stdout));
});

test.each(cases)("audit where $title", ({ queries, number }) => {
  const foundIn = (index) =>
    diagnostics.flatMap(({ file, severity, code }) =>
      file === `q${number}x${index}.squeal` ? `${severity} ${code}` : [],
    );
  expect(queries.map(([text], index) => [text, ...new Set(foundIn(index))])).toEqual(queries);
});
