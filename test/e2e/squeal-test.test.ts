import { beforeAll, describe, expect, test } from "bun:test";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { BINARY, fixture, Project } from "../support/project.ts";

const SCHEMA = fixture("testing/schema.sql");

const TIMEOUT = `
fixtures: { item: [{ name: kelp }] }
cases:
  - { name: times out, query: slow, expect: { error: TIMEOUT, tables: { item: [{ id: 1, name: kelp }] } } }
  - { name: follows a timeout, query: addItem, variables: { name: eel }, expect: { tables: { item: [{ id: 1 }, { id: 2 }] } } }`;

const WRONG = `fixtures: { item: [{ name: kelp }, { name: clam }] }
cases:
  - { name: "<a> & \\e[31m", query: exportItems, expect: { rows: [{ id: 1, name: kelp }, { id: 2, name: crab }] } }
  - { name: order, query: items, expect: { rows: [clam, kelp] } }
  - { name: fewer, query: items, expect: { rows: [clam] } }
  - { name: column, query: exportItems, expect: { rows: [{ id: 1 }, { id: 2, name: clam }] } }
  - { name: quoted, query: items, expect: { rows: ["$any", clam] } }
  - { name: digits, query: echo, variables: { amount: 1 }, expect: { data: { amount: 1, big: 9007199254740992, bytes: $uuid, at: $string } } }
  - { name: stale, query: items, fixtures: "UPDATE item SET added_at = '2020-01-01Z'", expect: { tables: { item: [{ added_at: $recent }, {}] } } }
  - { name: succeeds, query: items, expect: { error: FORBIDDEN } }
  - { name: fails, query: divide, expect: { tables: { line: [] } } }
  - { name: code, query: whoAmI, expect: { error: FORBIDDEN } }
  - { name: table, query: items, expect: { tables: { line: [{ item: 1 }] } } }
  - { name: no table, query: items, fixtures: { itme: [] }, expect: { rows: [] } }
  - { name: no column, query: items, expect: { tables: { item: [{ nmae: x }] } } }
  - name: bad row
    query: items
    fixtures:
      item:
        - { name: fine }
        - { name: null }
    expect: { rows: [] }
  - { name: deferred, query: items, fixtures: { line: [{ item: 9 }] }, expect: { rows: [kelp, clam] } }
  - { name: list for text, query: items, fixtures: { item: [{ name: [a] }] }, expect: { rows: [] } }
  - { name: part, query: exportItems, expect: { partial: true, rows: [{ id: 1 }, { name: clam }] } }
  - { name: wrong part, query: exportItems, expect: { partial: true, rows: [{ id: 1 }, { name: eel }] } }
  - { name: after all that, query: items, expect: { rows: [kelp, clam] } }`;

const DIFFERENCES = [
  'rows[1].name (wrong.squeal.test.yaml:3:104)\n      - expected: "crab"\n      + actual:   "clam"',
  "rows[0]: the same items come in another order (wrong.squeal.test.yaml:4:",
  'rows has more than expected (wrong.squeal.test.yaml:5:50)\n      + actual:   "kelp"',
  "rows[0].name is not expected (wrong.squeal.test.yaml:6:",
  '- expected: "$any"\n      + actual:   "kelp"',
  '- expected: 9007199254740992\n      + actual:   "9007199254740993"',
  '- expected: $uuid\n      + actual:   "AP8="',
  "- expected: $string\n      + actual:   null",
  '- expected: $recent\n      + actual:   "2020-01-01T00:00:00Z"',
  '- expected: "eel"\n      + actual:   "clam"',
  "the query did not fail (wrong.squeal.test.yaml:10:",
  "INTERNAL: The server could not run this query. Cause: division by zero",
  "- expected: FORBIDDEN\n      + actual:   UNAUTHENTICATED",
  "tables.line[0] is missing (wrong.squeal.test.yaml:13:61)\n      - expected: { item: 1 }",
];

function passingAndFailing(real) {
  let project: Project;
  let run: Awaited<ReturnType<Project["run"]>>;
  let database: Awaited<ReturnType<typeof newDatabase>>;

  beforeAll(async () => {
    database = real ? await newDatabase(SCHEMA) : undefined;
    project = Project.copyOf("testing").write({
      "timeout.squeal.test.yaml": Buffer.from(
        `\uFEFF${TIMEOUT.replaceAll("\n", "\r\n")}`,
        "utf16le",
      ),
      "wrong.squeal.test.yaml": WRONG,
      "unused.squeal": "SELECT 1;",
    });
    run = await project.run([
      "test",
      "--coverage",
      "--junit",
      "out/junit.xml",
      "--mock",
      ...(real ? ["--database", database.url] : []),
    ]);
  });

  test("right cases pass, and none leaks into the next", () => {
    expect(run.stdout).toStartWith(
      "✓ shop.squeal.test.yaml: 28 cases\n✓ timeout.squeal.test.yaml: 2 cases\n",
    );
  });

  test("wrong cases fail, each with its difference and its line", () => {
    expect(run.stdout).toContain("✗ wrong.squeal.test.yaml: 17 of 19 cases failed");
    expect(run.stdout).toMatch(/✗ wrong.*No case ran:.*Failures:/s);
    for (const text of DIFFERENCES) expect(run.stdout).toContain(text);
    expect(run.stderr).toMatch(/yaml:14:\d+: error \[unknown-table\][^$]*?Did you mean "item"/);
    expect(run.stderr).toMatch(/yaml:15:\d+: error \[test-unknown-key\][^$]*?Did you mean "name"/);
    expect(run.stderr).toContain('yaml:21:11: error [test-fixture]: null value in column "name"');
    expect(run.stderr).toMatch(/yaml:23:\d+: error \[test-fixture\].*item_exists/);
    expect(run.stderr).toMatch(
      /yaml:24:\d+: error \[test-fixture\]: name: Expected text, a number or a boolean/,
    );
    expect(run.stdout).toEndWith("49 cases: 32 passed, 17 failed.\n");
    expect([run.code, run.output.includes("\x1b"), project.has("squeal.mock.ts")]).toEqual([
      1,
      false,
      false,
    ]);
  });

  test("it lists the queries and variants that no case ran", () => {
    const gaps = /No case ran:\n([\s\S]*?)\n\n/.exec(run.stdout)[1].split("\n");
    expect(gaps.map((line) => line.replace(/ \(.*/, "").trim())).toEqual([
      "2 variants of items",
      'when after is set, sort is "name"',
      'when after is null, sort is "name"',
      "unused",
    ]);
  });

  test("the JUnit report counts failures and errors apart, and escapes names", () => {
    const xml = project.read("out/junit.xml");
    expect(xml).toContain('<testsuites name="squeal test" tests="49" failures="12" errors="5"');
    expect(xml).toContain(
      'name="&lt;a&gt; &amp; \uFFFD[31m" classname="exportItems" file="wrong.squeal.test.yaml" line="3"',
    );
    expect(xml).toContain("- expected: &quot;crab&quot;");
  });

  test("nothing is left behind", async () => {
    expect(project.has(".squeal/data")).toBe(false);
    if (!real) return;
    const [state] = await database.sql`
      SELECT (SELECT count(*) FROM item)::int AS items, nextval('item_id_seq')::int AS item, nextval('line_id_seq')::int AS line`;
    expect(state).toEqual({ items: 0, item: 1, line: 1 });
  });

  test("the example's cases pass, and run every query and variant", async () => {
    const schema = fixture("example/migrations/0001_conduit.sql");
    const args = real ? ["--database", (await newDatabase(schema)).url] : [];
    const { code, stdout, stderr } = await Project.copyOf("example").run([
      "test",
      "--coverage",
      ...args,
    ]);
    expect(stdout).toMatch(
      /^(✓ .*\n)+\nEvery query and variant has run\.\n\n(\d+) cases: \2 passed, 0 failed\.\n$/,
    );
    expect([code, stderr]).toEqual([0, ""]);
  });
}

describe("on embedded Postgres", () => passingAndFailing(false));
describeWith(POSTGRES)("on real Postgres", () => passingAndFailing(true));

describeWith(POSTGRES)("with --database", () => {
  const files = {
    "add.squeal": ":one :pluck\nINSERT INTO t DEFAULT VALUES RETURNING id;",
    "in/add.squeal.test.yaml":
      "cases: [{ name: elsewhere, query: ../add.squeal:add, expect: { data: $int } }]",
    "add.squeal.test.yaml": "cases: [{ name: goes on from the last id, expect: { data: 2 } }]",
  };
  const schema = "CREATE TABLE t (id serial); INSERT INTO t DEFAULT VALUES;";

  test("a file or a folder picks its cases, and a terminal gets progress, and colour unless NO_COLOR is set", async () => {
    const { url } = await newDatabase(schema);
    const project = new Project(files);
    const onTerminal = async (path, env) => {
      let output = "";
      const closed = Promise.withResolvers();
      const terminal = { data: (_, bytes) => (output += Buffer.from(bytes)), exit: closed.resolve };
      const child = Bun.spawn([BINARY, "test", path, "--database", url], {
        cwd: project.directory,
        env,
        terminal,
      });
      await Promise.all([child.exited, closed.promise]);
      return output;
    };
    const colored = await onTerminal("add.squeal", { TERM: "xterm", FORCE_COLOR: "1" });
    expect(colored).toContain("Ran 1 of 1 cases");
    expect(colored).toContain("\x1b[32m✓ \x1b[39madd.squeal.test.yaml: 1 case");
    const plain = await onTerminal("in", { TERM: "xterm", NO_COLOR: "1" });
    expect(plain).toContain("✓ in/add.squeal.test.yaml: 1 case");
    expect(plain.replaceAll("\x1b[K", "")).not.toContain("\x1b");
    expect((await project.run(["test", "nowhere", "--database", url])).stderr).toContain(
      "[missing-file]",
    );
    expect((await project.run(["test", "in", "--mock"])).code).toBe(2);
  });

  test("a fixture that hangs fails its case alone, and another role's sequences are named", async () => {
    const grants = "CREATE ROLE tester LOGIN; GRANT ALL ON t, t_id_seq TO tester";
    const { url } = await newDatabase(schema + grants);
    const project = new Project({
      ...files,
      "squeal.config.json": { server: { limits: { statementMs: 1500 } } },
      "add.squeal.test.yaml":
        "cases: [{ name: hangs, fixtures: SELECT pg_sleep(60), expect: { data: 2 } }]",
    });
    const { stdout, stderr } = await project.run([
      "test",
      "--database",
      url.replace("postgres@", "tester@"),
    ]);
    expect(stderr).toContain("Another role owns public.t_id_seq");
    expect(stderr).toContain(
      "yaml:1:34: error [test-fixture]: A statement ran, or waited for a lock, for over 1500 ms",
    );
    expect(stdout).toContain("2 cases: 1 passed, 1 failed.");
  });

  test("--mock never overwrites a file of someone else's", async () => {
    const project = new Project({ ...files, "squeal.mock.ts": "// Mine." });
    const { code, stderr } = await project.run([
      "test",
      "--mock",
      "--database",
      (await newDatabase(schema)).url,
    ]);
    expect([code, project.read("squeal.mock.ts")]).toEqual([1, "// Mine."]);
    expect(stderr).toContain("[foreign-file]");
  });
});

test("every mistake in test files is reported in one run, with its line, and no case runs", async () => {
  const expects = "expect: { data: 1 }";
  const mistakes = [
    [`{ name: a, varaibles: {}, ${expects} }`, "test-unknown-key", 'Did you mean "variables"?'],
    [
      `{ name: a, variables: { nmuber: 1 }, ${expects} }`,
      "test-unknown-key",
      'Did you mean "number"?',
    ],
    [
      `{ name: a, provide: { userId: 1 }, ${expects} }`,
      "test-unknown-key",
      "not in providedVariables",
    ],
    ["{ name: a, expect: { row: [] } }", "test-unknown-key", 'Did you mean "rows"?'],
    ["{ name: a }", "test-expects-nothing", "expects nothing"],
    [
      "{ name: a, expect: { unordered: true, tables: {} } }",
      "test-expects-nothing",
      "expects nothing",
    ],
    ["{ name: a, expect: { data: } }", "test-expects-nothing", "expects nothing"],
    ["{ name: a, expect: { data: 1, error: RAISED } }", "test-invalid", "only one of"],
    ["{ name: a, expect: { error: FORBIDEN } }", "test-invalid", 'Did you mean "FORBIDDEN"?'],
    ["{ name: a, expect: { rows: [{ id: $uiud }] } }", "test-invalid", 'Did you mean "$uuid"?'],
    ["{ name: a, expect: { data: $matches ( } }", "test-invalid", "Invalid regular expression"],
    [`{ name: a, variables: { number: $int }, ${expects} }`, "test-invalid", "only under expect"],
    [`{ name: a, query: oen, ${expects} }`, "test-invalid", 'Did you mean "one"?'],
    [`{ name: a, claims: { sub: 1 }, ${expects} }`, "test-invalid", 'needs "jwt"'],
    [`{ name: a, headers: { a b: c }, ${expects} }`, "test-invalid", "a b"],
    [`{ ${expects} }`, "test-invalid", "no name"],
    [`{ name: a, fixtures: { t: { id: 1 } }, ${expects} }`, "test-invalid", "must be a list"],
    [
      `{ name: a, fixtures: "SELECT 1; /* x */ Commit", ${expects} }`,
      "session-statement",
      "COMMIT",
    ],
    [`{ name: a, fixtures: ROLLBACK, ${expects} }`, "session-statement", "ROLLBACK"],
    [`{ name: a, fixtures: SELECT 'open, ${expects} }`, "unclosed", ""],
    [`{ name: fine, ${expects} }`, "duplicate-name", "another case"],
  ];
  const cases = [`{ name: fine, ${expects} }`, ...mistakes.map(([text]) => text)];
  const wholeFiles = {
    "tab.squeal.test.yaml": ["cases:\n\t- name: a", "2:1: error [test-syntax]"],
    "comma.squeal.test.yaml": ["cases:\n  - { name: one, two }", "2:18: error [test-syntax]"],
    "pasted.squeal.test.yaml": [
      "cases:\n  - name:\u00A0a\n    query: one",
      "2:5: error [test-syntax]",
    ],
    "twice.squeal.test.yaml": ["cases: []\ncases: []", "2:1: error [test-syntax]"],
    "circle.squeal.test.yaml": ["cases: &a [*a]", "1:12: error [test-syntax]"],
    "empty.squeal.test.yaml": ["# Nothing yet.", "1:1: error [test-expects-nothing]"],
    "alone.squeal.test.yaml": [`cases: [{ name: a, ${expects} }]`, "1:17: error [test-invalid]"],
  };
  const project = new Project({
    "one.squeal": "#number int = 1\n:one :pluck\nSELECT {number};",
    "one.squeal.test.yaml": `cases:\n${cases.map((text) => `  - ${text}\n`).join("")}`,
    ...Object.fromEntries(Object.entries(wholeFiles).map(([name, [text]]) => [name, text])),
  });
  const { code, stdout, stderr } = await project.run(["test", "--junit", "junit.xml"]);
  for (const [index, [, diagnostic, words]] of mistakes.entries()) {
    const shown = stderr
      .split("\n\n")
      .find((text) => text.startsWith(`one.squeal.test.yaml:${index + 3}:`));
    expect(shown).toContain(`[${diagnostic}]`);
    expect(shown).toContain(words);
  }
  for (const [name, [, place]] of Object.entries(wholeFiles))
    expect(stderr).toContain(`${name}:${place}`);
  expect(stderr).toContain("This line has a no-break space");
  expect([code, stdout]).toEqual([1, ""]);
  expect(project.read("junit.xml")).toContain(
    `failures="0" errors="${mistakes.length + Object.keys(wholeFiles).length}"`,
  );
});
