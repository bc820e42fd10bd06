import { expect, test } from "bun:test";
import { Project } from "../support/project.ts";

// fixtures/blog is an ordinary blog. Its people, tags and comments are public, and its posts are
// once they are live.

const project = Project.copyOf("blog");
const READING = project.read("reading.squeal");

async function audit(files = {}, target = project) {
  if (target === project) target.write({ "reading.squeal": READING, "more.squeal": "SELECT 1" });
  const { code, stdout } = await target.write(files).run(["audit", "--format", "json"]);
  const { diagnostics, ...rest } = JSON.parse(stdout);
  const describe = ({ severity, code, message }) =>
    `${/"(.*?)"/.exec(message)?.[1] ?? "-"} ${severity} ${code}`;
  return { code, found: diagnostics.map(describe).sort(), diagnostics, ...rest };
}

const named = (queries) =>
  Object.entries(queries)
    .map(([name, text]) => `-- name: ${name}\n${text};`)
    .join("\n");

test("it passes with one silenced finding for each public table", async () => {
  const { code, found, silenced } = await audit();
  expect([code, found]).toEqual([0, []]);
  expect(silenced.map(({ query }) => query)).toEqual(["tagCloud", "commentsOn", "profile"]);
});

test("with nothing silenced, each public table gives one error, and silencing those is enough", async () => {
  let text = READING.replace(/^\/\/ audit-ignore.*\n/gm, "");
  const { diagnostics } = await audit({ "reading.squeal": text });
  const errors = diagnostics.filter(({ severity }) => severity === "error");
  expect(errors.map(({ message }) => /\b(person|tag|comment)\b/.exec(message)[1]).sort()).toEqual([
    "comment",
    "person",
    "tag",
  ]);
  for (const { code, message } of errors) {
    const line = new RegExp(`-- name: ${/"(.*?)"/.exec(message)[1]}\\b.*\n`);
    text = text.replace(line, `$&// audit-ignore ${code}: it is public\n`);
  }
  expect((await audit({ "reading.squeal": text })).found).toEqual([]);
});

test("what is not public is still found", async () => {
  const leaks = {
    drafts: "@public\nSELECT title, body FROM post LIMIT 9",
    emails: "@public\nSELECT email FROM person LIMIT 9",
    addresses: "@public\nSELECT ip FROM comment LIMIT 9",
    folders: "@public\nSELECT name FROM folder LIMIT 9",
    editComment: "#id int\nUPDATE comment SET body = '' WHERE id = {id}",
  };
  const { found } = await audit({ "more.squeal": named(leaks) });
  expect(found).toEqual(
    Object.keys(leaks)
      .map((name) => `${name} error missing-ownership`)
      .sort(),
  );
});

test("an accepted read settles only the reads that show no more", async () => {
  const accepted = "// audit-ignore missing-ownership: it is meant\n@public";
  const rest = { all: "@public\nSELECT name FROM folder LIMIT 9" };
  for (const narrow of ["count(*) FROM folder", "name FROM folder WHERE name = 'Blog' LIMIT 9"]) {
    const { found } = await audit({
      "more.squeal": named({ narrow: `${accepted}\nSELECT ${narrow}`, ...rest }),
    });
    expect(found).toEqual(["all error missing-ownership"]);
  }
});

test("rows that are only approved need one accepted read, which keeps the others out", async () => {
  const { found } = await audit(
    {
      "squeal.config.json": project.read("squeal.config.json"),
      "schema.sql": "CREATE TABLE review (author int, title text, body text, approved boolean);",
      "q.squeal": named({
        mine: "SELECT body FROM review WHERE author = {userId} LIMIT 9",
        titles: `// audit-ignore missing-ownership: approved reviews are public
          @public\nSELECT title FROM review WHERE approved LIMIT 9`,
        bodies: "@public\nSELECT body FROM review WHERE approved LIMIT 9",
        pending: "@public\nSELECT title FROM review LIMIT 9",
      }),
    },
    new Project(),
  );
  expect(found).toEqual(["pending error missing-ownership"]);
});

test("a write may not point at another's parent row", async () => {
  const mine = "EXISTS (SELECT FROM folder WHERE id = {folder} AND owner = {userId})";
  const add = "#folder int\nINSERT INTO post (owner, folder_id, title)";
  const move = "#folder int?\nUPDATE post SET folder_id =";
  const faulty = {
    addToAny: `${add} VALUES ({userId}, {folder}, '')`,
    addAfterUnrelatedCheck: `${add} SELECT {userId}, {folder}, '' FROM folder WHERE owner = {userId}`,
    moveToAny: `${move} {folder} WHERE owner = {userId}`,
    patchToAny: `${move} coalesce({folder}, folder_id) WHERE owner = {userId}`,
    moveWithEscape: `${move} {folder} WHERE owner = {userId} AND ({folder} > 0 OR ${mine})`,
    upsertToAny: `#folder int\nINSERT INTO post (owner, title) VALUES ({userId}, '')
      ON CONFLICT (id) DO UPDATE SET folder_id = {folder} WHERE post.owner = {userId}`,
    addMany: `#posts rows(folder int)
      INSERT INTO post (owner, folder_id, title) SELECT {userId}, folder, '' FROM {posts}`,
    tagAny: "#post int\nINSERT INTO tag VALUES ({post}, '')",
    moveTag: `#post int
      UPDATE tag SET post_id = {post} WHERE post_id IN (SELECT id FROM post WHERE owner = {userId})`,
  };
  const sound = {
    addToMine: `${add} SELECT {userId}, {folder}, '' WHERE ${mine}`,
    moveToMine: `${move} {folder} WHERE owner = {userId} AND ${mine}`,
    moveByLookUp: `${move} (SELECT id FROM folder WHERE id = {folder} AND owner = {userId}) WHERE owner = {userId}`,
    addManyToMine: `#posts rows(folder int)
      INSERT INTO post (owner, folder_id, title) SELECT {userId}, r.folder, '' FROM {posts} r
      JOIN folder f ON f.id = r.folder AND f.owner = {userId}`,
  };
  const { found } = await audit({ "more.squeal": named({ ...faulty, ...sound }) });
  expect(found).toEqual(
    Object.keys(faulty)
      .map((name) => `${name} error missing-ownership`)
      .sort(),
  );
});

test("a foreign key that includes the tenant keeps a parent within it", async () => {
  const { found } = await audit(
    {
      "squeal.config.json": { scopes: { default: "./s.ts" }, providedVariables: { orgId: "int" } },
      "schema.sql": `CREATE TABLE board (org int, id int UNIQUE, PRIMARY KEY (org, id));
        CREATE TABLE card (org int, board int, FOREIGN KEY (org, board) REFERENCES board);
        CREATE TABLE pin (org int, board_id int);`,
      "q.squeal": named({
        boards: "SELECT id FROM board WHERE org = {orgId} LIMIT 9",
        addCard: "#board int\nINSERT INTO card VALUES ({orgId}, {board})",
        addPin: "#board int\nINSERT INTO pin VALUES ({orgId}, {board})",
      }),
    },
    new Project(),
  );
  expect(found).toEqual(["addPin error missing-ownership"]);
});

test("a provided variable that may be null is no guard", async () => {
  const { access } = await audit();
  const { who } = access.find(({ queries }) => queries.includes("readPost"));
  expect(who).toEqual([]);
  const { found } = await audit(
    {
      "squeal.config.json": {
        scopes: { default: "./s.ts" },
        providedVariables: { viewer: "int?" },
      },
      "schema.sql": "CREATE TABLE visit (viewer int);",
      "forget.squeal": "DELETE FROM visit WHERE viewer = {viewer};",
      "visit.squeal": "INSERT INTO visit VALUES ({viewer});",
    },
    new Project(),
  );
  expect(found).toEqual(["visit error unguarded-mutation"]);
});

test("a read that only returns what was written, or checks a write, does not make a table private", async () => {
  const writing = project.read("writing.squeal").replace(/-- name: my(Posts|Comments)[^;]*;/g, "");
  const { found } = await audit(
    {
      "squeal.config.json": project.read("squeal.config.json"),
      "schema.sql": project.read("schema.sql"),
      "writing.squeal": writing,
      "all.squeal": "@public\nSELECT title, c.body FROM post, comment c LIMIT 9",
    },
    new Project(),
  );
  expect(found).toEqual([]);
});

test("a fragment's audit-ignore covers the tables that the fragment has a part in", async () => {
  const { found, silenced } = await audit({
    "more.squeal": named({
      "pinned :fragment": "// audit-ignore missing-ownership: pinned posts are public\nt.id < 0",
      "outer :fragment": "{> pinned}",
      "idle :fragment": "// audit-ignore missing-where: for nothing\n// audit-ignore typo: x\ntrue",
      direct: "SELECT title FROM post t WHERE {> pinned} AND {> idle} LIMIT 9",
      nested: "SELECT title FROM post t WHERE {> outer} AND {> idle} LIMIT 9",
      withFolders: "SELECT f.name FROM post t, folder f WHERE {> pinned} LIMIT 9",
    }),
  });
  expect(found).toEqual([
    "- warning unused-ignore",
    "typo error bad-ignore",
    "withFolders error missing-ownership",
  ]);
  const byFragment = silenced.filter(({ reason }) => reason.startsWith("pinned"));
  expect(byFragment.map(({ query }) => query)).toEqual(["direct", "nested", "withFolders"]);
});
