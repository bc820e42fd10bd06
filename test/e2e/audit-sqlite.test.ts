import { beforeAll, describe, expect, test } from "bun:test";
import { fixture, Project } from "../support/project.ts";

const env = { PATH: process.env.PATH };

async function audit(project, ...args) {
  const { code, stdout } = await project.run(["audit", "--format", "json", ...args], { env });
  return { code, ...JSON.parse(stdout) };
}

/** The shared queries that SQLite has no way to say. */
const ONLY_POSTGRES = [
  // MERGE, TRUNCATE, row locks, and writes in a CTE.
  "mergesOwner mergeIntoOwnNote mergeIntoAnyNote mergeOnKey mergeOnTrue mergeDropsRest inMerge",
  "truncate lockOnly filterAfterTheWrite deleteAllInCte writeInCte inCte",
  // The schema's own functions, materialized views, whole rows, and a set in the list of columns.
  "byFunction secretOfFunction callProcedure leftInMaterializedView secretOfMaterializedView",
  "wholeRow takenFromJson seriesInTargetList",
].flatMap((line) => line.split(" "));

/** How SQLite spells the rest. */
const SPELLINGS = [
  [/([\w.{}]+)::(\w+)/g, "CAST($1 AS $2)"],
  [/= ANY\((.*?)\)/g, "IN ($1)"],
  [/\bSELECT FROM/g, "SELECT 1 FROM"],
  [/\b(UPDATE|DELETE FROM) (\w+) ([a-z]) /g, "$1 $2 AS $3 "],
  [/USING notes WHERE (.*);/g, "WHERE EXISTS (SELECT 1 FROM notes WHERE $1);"],
  [/ON CONSTRAINT one_slug/g, "(owner, slug)"],
  [/generate_series\(1, 3\) n/g, "(SELECT 1 AS n)"],
  [
    /SELECT n FROM generate_series\(1, \{last\}\) n/g,
    "WITH s(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM s WHERE n < {last}) SELECT n FROM s",
  ],
  [/crypt\(\{password\}, (password_hash|gen_salt\('bf'\))\)/g, "{password}"],
  [/left\(("\w+"), 8\)/g, "substr($1, 1, 8)"],
  [/least\(\{limit\}, 50\)/g, "min(max({limit}, 0), 50)"],
  [/json_build_object/g, "json_object"],
  [/json_agg/g, "json_group_array"],
  [/now\(\)/g, "datetime()"],
  [/FETCH FIRST 5 ROWS ONLY/g, "LIMIT 5"],
  [/LIMIT ALL/g, "LIMIT -1"],
  [/\bserial\b/g, "integer"],
  [/ :server\nDELETE FROM events;/g, " :fragment\nDELETE FROM events"],
];

const respell = (text) => SPELLINGS.reduce((result, [from, to]) => result.replace(from, to), text);
const splitQueries = (text) => text.split(/^(?=-- name: )/m);
const nameOf = (section) => /^-- name: (\w+)\b(?! :fragment)/.exec(section)?.[1];
const isShared = (section) => !ONLY_POSTGRES.includes(nameOf(section));

function editQueries(project, edit) {
  for (const file of new Bun.Glob("**/*.squeal").scanSync(project.directory))
    project.write({ [file]: splitQueries(project.read(file)).filter(isShared).map(edit).join("") });
  return project;
}

function onSqlite(project, schema) {
  return editQueries(project, respell)
    .configure({ engine: "sqlite" })
    .write({ "schema.sql": schema });
}

const describeFindings = ({ diagnostics }) =>
  diagnostics.map(
    ({ file, line, severity, code, message }) => `${file}:${line} ${severity} ${code} ${message}`,
  );

const SCHEMA = fixture("audit-sqlite/schema.sql");

test("each rule's fixtures give the findings and the access that they give on Postgres", async () => {
  const [postgres, sqlite] = await Promise.all([
    audit(editQueries(Project.copyOf("audit"), (section) => section)),
    audit(onSqlite(Project.copyOf("audit"), SCHEMA)),
  ]);
  expect(postgres.diagnostics.length).toBeGreaterThan(80);
  // SQLite's view is written by a trigger, so the view itself is what has no filter.
  const findings = describeFindings(sqlite).map((one) =>
    one.replace("of open_events", "of events"),
  );
  expect(findings).toEqual(describeFindings(postgres));
  // It also reads the view, to find the rows for the trigger.
  const access = sqlite.access.map((one) => ({
    ...one,
    queries: one.queries.filter(
      (name) => one.action !== "read" || !/^(update|delete).*View$/.test(name),
    ),
  }));
  expect(access).toEqual(postgres.access);
});

test("variants lose the filters that they lose on Postgres", async () => {
  const TABLES = `
    CREATE TABLE post (id serial PRIMARY KEY, owner int, org int, session int, level int, status text, title text);
    CREATE TABLE reply (id serial PRIMARY KEY, post_id int REFERENCES post, owner int, body text);`;
  /** Gives each query tables of its own. */
  function isolate() {
    let schema = "";
    const project = editQueries(Project.copyOf("audit-variants"), (section) => {
      const name = nameOf(section)?.toLowerCase();
      if (!name) return section;
      const rename = (text) => text.replace(/\b(post|reply)\b/g, `$1_${name}`);
      schema += rename(TABLES);
      return rename(section);
    });
    return project.write({ "schema.sql": schema });
  }
  const copy = isolate();
  const [postgres, sqlite] = await Promise.all([
    audit(isolate()),
    audit(onSqlite(copy, respell(copy.read("schema.sql")))),
  ]);
  expect(postgres.diagnostics.length).toBeGreaterThan(20);
  expect(describeFindings(sqlite)).toEqual(describeFindings(postgres));
});

const withUsualQueries = (files) =>
  new Project({
    "squeal.config.json": fixture("audit/squeal.config.json"),
    "scope.ts": fixture("audit/scope.ts"),
    "usual.squeal": fixture("audit/usual.squeal"),
    "schema.sql": SCHEMA,
    ...files,
  }).configure({ engine: "sqlite" });

describe("what only SQLite can say", () => {
  const faulty = fixture("audit-sqlite/faulty.squeal");
  let result = {};
  beforeAll(async () => {
    result = await audit(
      withUsualQueries({
        "faulty.squeal": faulty,
        "sound.squeal": fixture("audit-sqlite/sound.squeal"),
      }),
    );
  });

  test.each(
    [...faulty.matchAll(/^-- name: (\w+).*\n\/\/ ([\w-]+): (.*)/gm)].map((match) => match.slice(1)),
  )("%s gives %s", (name, code, words) => {
    expect(
      result.diagnostics.filter(({ message }) => message.startsWith(`"${name}"`)),
    ).toMatchObject([
      {
        code,
        message: expect.stringContaining(words),
        severity: code === "unbounded-read" ? "warning" : "error",
      },
    ]);
  });

  test("the sound queries give nothing", () => {
    expect(result.diagnostics.filter(({ file }) => file !== "faulty.squeal")).toEqual([]);
  });

  test("cascades, triggers and unread SQL are listed as access", () => {
    const listAccess = (query) =>
      result.access
        .filter(({ queries }) => queries.includes(query))
        .map(({ action, table }) => `${action} ${table}`);
    expect(listAccess("dropOwnNote")).toEqual(["delete notes", "cascade tags"]);
    expect(listAccess("editAsViewer")).toEqual([
      "update Posts",
      "cascade history",
      "run trigger keep_history",
    ]);
    expect(listAccess("replaceOnOwnKey")).toEqual(["delete notes", "insert notes", "cascade tags"]);
    expect(listAccess("reviewed")).toContain("run view tangled");
  });
});

test("kept releases, --against and the console are audited", async () => {
  const project = await withUsualQueries({
    "old.squeal": "@signedIn\nSELECT slug FROM notes LIMIT 9;",
  }).generate();
  await project.run(["release", "v1"]);
  project.write({ "old.squeal": "@signedIn\nSELECT 1;" });
  for (const args of [["init"], ["add", "."], ["commit", "-m", "Start"]])
    await project.exec(
      ["git", "-c", "user.name=Test", "-c", "user.email=test@example.com", ...args],
      { env },
    );
  project.write({ "feed.squeal": "SELECT title FROM projects LIMIT 9;" });

  const { code, diagnostics, against } = await audit(project, "--against", "HEAD");
  expect([code, diagnostics.map((one) => `${one.code} ${one.file}`)]).toEqual([
    1,
    ["missing-ownership feed.squeal", "missing-ownership releases/v1.whitelist"],
  ]);
  expect(against).toMatchObject({
    access: [{ table: "projects", action: "read", who: [], rows: "any", columns: ["title"] }],
    addedQueries: ["feed"],
    findings: [{ query: "feed", code: "missing-ownership" }],
  });

  const dev = await project.serve({ command: "dev" });
  const shown = JSON.parse((await dev.post("/console/audit", {})).text);
  expect(shown.diagnostics.map((one) => one.code)).toEqual(diagnostics.map((one) => one.code));
  await dev.stop();
});
