import { beforeAll, describe, expect, test } from "bun:test";
import { fixture, Project } from "../support/project.ts";
import { strictTsc } from "../support/tsc.ts";

// Each model-labelled case must generate, and a call with its `variables` must succeed. `columns`
// is the right answer, `oneRowIsCertain` means no `| null`, and `warns` means a warning in place of
// the call.
const CASES = JSON.parse(fixture("types/cases.json"));

/** Cases share a project, to save time, unless their schemas create one table in different ways. */
function groupBySchema(cases) {
  const findTable = (line) => /^CREATE TABLE (\S+)/.exec(line)?.[1];
  const groups = [];
  for (const one of cases) {
    const lines = one.schema.split("\n");
    const clashes = (other) =>
      findTable(other) &&
      lines.some((line) => line !== other && findTable(line) === findTable(other));
    let group = groups.find((candidate) => !candidate.lines.some(clashes));
    if (!group) {
      group = { lines: [], cases: [] };
      groups.push(group);
    }
    group.lines = [...new Set([...group.lines, ...lines])];
    group.cases.push(one);
  }
  return groups;
}

/** TypeScript that compiles only if the query's generated types are the labelled ones. */
function printTypeChecks({ columns = {}, oneRowIsCertain }) {
  const checks = Object.entries(columns)
    .filter(([, { type }]) => type)
    .map(([name, { type }]) => `Same<Row[${JSON.stringify(name)}], ${type}>`);
  if (oneRowIsCertain) checks.push("Same<Result, Row>");
  return `import type { QQueryType as Row, qQuery } from "./q.squeal.js";
    export type Result = Awaited<ReturnType<typeof qQuery>>;
    export type Same<A, B> = [A, B] extends [B, A] ? true : false;
    export const checks: [Row?, ${checks.map((check) => `${check}?`)}] = [${["undefined", ...checks.map(() => true)]}];`;
}

describe.each(groupBySchema(CASES))("project %#", ({ lines, cases }) => {
  const project = new Project({
    "schema.sql": lines.join("\n"),
    "package.json": { type: "module" },
  });
  let diagnostics: unknown;
  let client: unknown;

  beforeAll(async () => {
    for (const one of cases) {
      project.write({
        [`${one.name}/q.squeal`]: one.query,
        [`${one.name}/types.ts`]: printTypeChecks(one),
      });
    }
    diagnostics = await (await project.generate()).diagnostics();
    const { url } = await project.serve();
    client = (await project.import("squeal.client.ts")).createClient({ url });
  });

  test.each(cases)("$name", async ({ name, variables = {}, columns = {}, warns = false }) => {
    const warnings = diagnostics.filter(({ file }) => file.startsWith(`${name}/`));
    if (warns) return expect(warnings).toMatchObject([{ severity: "warning" }]);

    const generated = project.read(`${name}/q.squeal.ts`);
    const entry = project.whitelist().find(({ hash }) => generated.includes(hash));
    for (const [column, { nullable }] of Object.entries(columns))
      expect(entry.columns).toContainEqual(expect.objectContaining({ name: column, nullable }));

    const { qQuery } = await project.import(`${name}/q.squeal.ts`);
    expect(await qQuery(variables, { client })).toBeObject();
  });

  test("the generated types are the labelled ones", async () => {
    expect(await strictTsc(project, { exactOptionalPropertyTypes: false })).toBe("");
  });
});
