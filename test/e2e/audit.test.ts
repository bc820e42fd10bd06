import { beforeAll, describe, expect, test } from "bun:test";
import { RULES } from "../../src/tools/audit/rules.ts";
import { Project } from "../support/project.ts";

const env = { PATH: process.env.PATH };

async function audit(project, ...args) {
  const { code, stdout } = await project.run(["audit", "--format", "json", ...args], { env });
  return { code, ...JSON.parse(stdout) };
}

/** Each diagnostic as "query code". */
const found = ({ diagnostics }) =>
  diagnostics.map(({ code, message }) => `${/"(.*?)"/.exec(message)?.[1]} ${code}`);

const placeOf = ({ file, line, column }) => `${file}:${line}:${column}`;

describe("the fixtures", () => {
  const project = Project.copyOf("audit");
  const textAt = ({ file, line, column }) =>
    [...project.read(file).split("\n")[line - 1]].slice(column - 1).join("");
  let result = {};
  beforeAll(async () => {
    result = await audit(project);
  });

  describe.each(Object.keys(RULES))("%s", (rule) => {
    const namesIn = (file) =>
      [...project.read(`${rule}/${file}.squeal`).matchAll(/^-- name: (\w+)/gm)].map(
        ([, name]) => name,
      );
    const foundIn = (file) =>
      [...new Set(found(result))].filter((one) => namesIn(file).includes(one.split(" ")[0]));

    test("is given by each query that should trip it", () => {
      expect(foundIn("trips").sort()).toEqual(
        namesIn("trips")
          .map((name) => `${name} ${rule}`)
          .sort(),
      );
    });

    test("is not given by a near miss", () => {
      expect(namesIn("near-misses").length).toBeGreaterThan(0);
      expect(foundIn("near-misses")).toEqual([]);
    });
  });

  test("compile, fail the audit, and stay as they are", () => {
    expect(result).toMatchObject({ code: 1, status: "error" });
    expect(
      result.diagnostics.filter(
        ({ code, file }) => !(code in RULES) || file.includes("near-misses"),
      ),
    ).toEqual([]);
    expect(project.has("squeal.whitelist")).toBe(false);
  });

  test.each([
    ["reversedAndCast", "{who} = n.owner", 'with notes.owner, which "'],
    ["throughFragment", "{viewer}", '(included by "throughFragment")'],
    ["anyNoteOfView", "note_texts WHERE", "notes.owner = {userId}"],
    ["anyTags", "tags WHERE", "tags.note_id joined through notes to {userId}"],
    ["droppedByVariant", "notes /*#", "when mine is false"],
    ["deleteAllInCte", "DELETE FROM events", "delete every row of events"],
    ["aliasedSecret", '"apiKey" AS label', 'hooks.apiKey in "label"'],
  ])("the finding on %s points at its cause", (name, text, words) => {
    const diagnostic = result.diagnostics.find(({ message }) => message.startsWith(`"${name}"`));
    expect(textAt(diagnostic)).toStartWith(text);
    expect(diagnostic.message).toContain(words);
  });

  test("SARIF has the same findings", async () => {
    const { code, stdout } = await project.run(["audit", "--format", "sarif"]);
    const { version, runs } = JSON.parse(stdout);
    const [{ tool, results }] = runs;
    expect([code, version]).toEqual([1, "2.1.0"]);
    expect(
      results.map(({ ruleIndex, level, locations: [{ physicalLocation: at }] }) => [
        tool.driver.rules[ruleIndex].id,
        level,
        `${at.artifactLocation.uri}:${at.region.startLine}:${at.region.startColumn}`,
      ]),
    ).toEqual(result.diagnostics.map((one) => [one.code, one.severity, placeOf(one)]));
  });
});

test("the scaffold passes clean", async () => {
  const project = new Project();
  await project.run(["init"]);
  expect(await audit(project)).toMatchObject({ code: 0, diagnostics: [] });
});

test("the example passes clean, and its access is printed", async () => {
  const { code, stdout, stderr } = await Project.copyOf("example").run(["audit"]);
  expect([code, stderr]).toEqual([0, ""]);
  expect(stdout).toMatch(/^notice +read +token \+ \{userId\} +own +id, message +notices$/m);
  expect(stdout).toMatch(
    /^favorite +insert +token \+ \{userId\} +own +account_id, article_id +favorite$/m,
  );
  expect(stdout).toMatch(/^comment +cascade .* deleteArticle$/m);
  expect(stdout).not.toMatch(/^account +read .*password_hash|^account +read .* any .*email/m);
});

const SCHEMA =
  "CREATE TABLE notes (id int PRIMARY KEY, owner int, tenant int, body text, draft text);";
const CONFIG = {
  scopes: { default: "./s.ts", signedIn: "./s.ts", editor: "./s.ts" },
  providedVariables: { userId: "int", tenantId: "int" },
};
const MINE = "SELECT body FROM notes WHERE owner = {userId} LIMIT 9;";
const notes = (files, config = {}) =>
  new Project({
    "schema.sql": SCHEMA,
    "squeal.config.json": { ...CONFIG, ...config },
    "mine.squeal": MINE,
    ...files,
  });

test("a finding is silenced in its header, with a reason that stays out of generated code", async () => {
  const project = notes({
    "q.squeal": `-- audit-ignore missing-ownership: above \x1b[2J the name
-- name: above
SELECT body FROM notes LIMIT 1;

-- name: below
// Counts every note.
// audit-ignore missing-ownership: only a total
SELECT count(*) FROM notes;`,
  });
  const { code, stdout, stderr } = await project.run(["audit"]);
  expect([code, stderr]).toEqual([0, ""]);
  expect(stdout).toMatch(/below +missing-ownership +only a total/);
  expect(stdout).not.toContain("\x1b");
  const generated = (await project.generate()).read("q.squeal.ts");
  expect(generated).toContain("Counts every note.");
  expect(generated).not.toContain("audit-ignore");

  project.write({
    "q.squeal": `// audit-ignore missing-ownership:
// audit-ignore missing-owner: a typo
// audit-ignore missing-where: nothing to silence
SELECT body FROM notes
-- audit-ignore unbounded-read: too late
;`,
  });
  expect(
    (await audit(project)).diagnostics.map(
      ({ line, severity, code }) => `${line} ${severity} ${code}`,
    ),
  ).toEqual([
    "1 error bad-ignore",
    "2 error bad-ignore",
    "3 warning unused-ignore",
    "4 warning unbounded-read",
    "4 error missing-ownership",
    "5 error bad-ignore",
  ]);
});

test("the config says which scopes guard, and which are privileged", async () => {
  const project = notes({
    "add.squeal": "INSERT INTO notes (id) VALUES (1);",
    "edit.squeal": "@editor\nUPDATE notes SET body = '' WHERE id = 1;",
    "sign.squeal": "@signedIn\nINSERT INTO notes (id) VALUES (2);",
  });
  const withSettings = async (settings) =>
    found(await audit(project.configure({ audit: settings })));
  expect(await withSettings({})).toEqual(["add unguarded-mutation", "edit missing-ownership"]);
  expect(await withSettings({ guards: "default", privileged: "editor" })).toEqual([]);
  expect(await withSettings({ guards: [], privileged: "editor" })).toEqual([
    "add unguarded-mutation",
    "sign unguarded-mutation",
  ]);
  expect(await withSettings({ guards: ["default", "singedIn"], privileged: "editor" })).toEqual([
    "singedIn config-invalid",
  ]);
});

test("a query that has one of two filters lacks the other", async () => {
  const both = "SELECT body FROM notes WHERE tenant = {tenantId} AND owner = {userId} LIMIT 9;";
  const half = "SELECT body FROM notes WHERE tenant = {tenantId} LIMIT 9;";
  const project = notes({ "mine.squeal": both, "too.squeal": both, "half.squeal": half });
  expect(found(await audit(project))).toEqual(["half missing-ownership"]);
});

test("a token guards, and with roles a policy stands in for the filter", async () => {
  const jwt = { secret: "never used, since nothing is served", provide: { userId: "sub" } };
  const project = notes(
    {
      "schema.sql": `${SCHEMA} CREATE ROLE member; CREATE VIEW past_policy AS SELECT * FROM notes;
        ALTER TABLE notes ENABLE ROW LEVEL SECURITY;
        CREATE POLICY own ON notes USING (owner = current_setting('app.user')::int);
        CREATE POLICY open ON notes FOR UPDATE TO member USING (true);`,
      "q.squeal": `-- name: drop\nDELETE FROM notes WHERE id = 1;
        -- name: edit\nUPDATE notes SET body = '' WHERE id = 1;
        -- name: view\nSELECT body FROM past_policy LIMIT 1;
        -- name: admin\n@requireClaim role=admin\nUPDATE notes SET body = '' WHERE id = 1;`,
    },
    { scopes: { default: "@squeal/jwt" }, jwt },
  );
  const lacking = (...names) => names.map((name) => `${name} missing-ownership`);
  expect(found(await audit(project))).toEqual(lacking("drop", "edit", "view"));
  expect(found(await audit(project.configure({ jwt: { ...jwt, roles: ["member"] } })))).toEqual(
    lacking("edit", "view"),
  );
});

test("a kept release is audited for as long as it is served", async () => {
  const project = await notes({
    "old.squeal": "@signedIn\nSELECT draft FROM notes LIMIT 9;",
  }).generate();
  await project.run(["release", "v1"]);
  const { diagnostics } = await audit(project.write({ "old.squeal": "@signedIn\nSELECT 1;" }));
  expect(diagnostics).toMatchObject([{ code: "missing-ownership", file: "releases/v1.whitelist" }]);
  project.remove("old.squeal");
  expect(await audit(project)).toMatchObject({ code: 0, diagnostics: [] });
});

test("a project that does not compile fails with the compiler's error", async () => {
  const { code, diagnostics } = await audit(notes({ "bad.squeal": "SELECT nope FROM notes;" }));
  expect([code, diagnostics.map(placeOf)]).toEqual([1, ["bad.squeal:1:8"]]);
});

test("--against says what is newly exposed, and changes nothing", async () => {
  const project = notes({ "count.squeal": "@signedIn\nSELECT 1;" });
  const git = async (...args) =>
    (
      await project.exec(
        ["git", "-c", "user.name=Test", "-c", "user.email=test@example.com", ...args],
        { env },
      )
    ).stdout;
  const refusal = async (ref) => {
    const { code, stderr } = await project.run(["audit", `--against=${ref}`], { env });
    return `${code} ${stderr}`;
  };
  expect(await refusal("HEAD")).toStartWith(
    "2 error: --against works only inside a git repository",
  );
  await git("init");
  await git("commit", "--allow-empty", "-m", "Start");
  await git("add", ".");
  await git("commit", "-m", "Add the project");
  expect(await refusal("--output=x")).toStartWith(
    '2 error: --against: git has no commit "--output=x"',
  );
  expect((await audit(project, "--against", "HEAD~1")).against.addedQueries).toEqual([
    "count",
    "mine",
  ]);
  expect((await audit(project, "--against", "HEAD")).against).toMatchObject({
    access: [],
    addedQueries: [],
    findings: [],
  });

  project.write({
    "mine.squeal": MINE.replace("body", "body, draft"),
    "count.squeal": "SELECT 1;",
    "feed.squeal":
      "// audit-ignore missing-ownership: a public feed\nSELECT body FROM notes LIMIT 9;",
  });
  const status = await git("status", "--porcelain");
  expect((await audit(project, "--against", "HEAD")).against).toMatchObject({
    access: [
      {
        table: "notes",
        action: "read",
        who: [],
        rows: "any",
        columns: ["body"],
        queries: ["feed"],
      },
      {
        table: "notes",
        action: "read",
        who: ["{userId}"],
        rows: "own",
        columns: ["draft"],
        queries: ["mine"],
      },
    ],
    addedQueries: ["feed"],
    loosenedQueries: [{ query: "count", lost: ["@signedIn"] }],
    findings: [{ query: "feed", code: "missing-ownership", reason: "a public feed" }],
  });
  const { stdout } = await project.run(["audit", "--against", "HEAD"], { env });
  expect(stdout).toMatch(
    /^Newly exposed since HEAD:[\s\S]*^notes +read +anyone +any +body +feed$/m,
  );
  expect(await git("status", "--porcelain")).toBe(status);
});
