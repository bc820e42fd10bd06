import { beforeAll, expect, test } from "bun:test";
import { utimesSync } from "node:fs";
import { BucketStorage } from "../../src/app/files/bucket.ts";
import { createFileKey } from "../../src/model/file-key.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project } from "../support/project.ts";
import { newBucket } from "../support/seaweed.ts";
import { listFolder, png, upload } from "../support/uploads.ts";

const FILES = {
  "migrations/1.sql": `-- @file
    CREATE TABLE post (
      plain text,
      -- @file
      cover text,
      -- @file
      gallery text[],
      meta jsonb -- @file
    );`,
  "migrations/2.sql": `ALTER TABLE post RENAME cover TO "Cover";
    ALTER TABLE post RENAME TO "Post";
    ALTER TABLE "Post" ENABLE ROW LEVEL SECURITY;`,
  "q.squeal": `-- name: add\n#photo file\nINSERT INTO "Post" ("Cover") VALUES ({photo.key});`,
};

function store(project: Project, hoursOld: number, name = createFileKey()): string {
  const time = new Date(Date.now() - hoursOld * 3_600_000);
  utimesSync(
    project.write({ [`.squeal/files/${name}`]: "x" }).path(`.squeal/files/${name}`),
    time,
    time,
  );
  return name;
}

test("prune works on the embedded database, and only with --yes", async () => {
  const project = await Project.generated(FILES);
  const server = await project.serve();
  await upload(server, "add", {}, { photo: png() });
  await server.stop();
  const named = store(project, 25, listFolder(project)[0]);
  const unnamed = store(project, 25);
  expect(await project.run(["files", "prune"])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining(unnamed),
  });
  expect(listFolder(project)).toHaveLength(2);
  expect((await project.run(["files", "prune", "--yes"])).code).toBe(0);
  expect(listFolder(project)).toEqual([named]);
});

describeWith(POSTGRES)("prune on real Postgres", () => {
  let project: Project;
  let database: Awaited<ReturnType<typeof newDatabase>>;
  const prune = (url = database.url) => project.run(["files", "prune", "--yes", "--database", url]);
  async function expectRefusal(reason: RegExp, url?: string): Promise<void> {
    const key = store(project, 25);
    expect(await prune(url)).toMatchObject({ code: 1, output: expect.stringMatching(reason) });
    expect(listFolder(project)).toContain(key);
  }

  beforeAll(async () => {
    project = await Project.generated(FILES);
    database = await newDatabase();
    await project.run(["migrate", "--database", database.url]);
  });

  test("keeps what is young, what is not Squeal's, and what arrays and JSON name", async () => {
    const [cover, inArray, inJson, asJsonKey] = [1, 2, 3, 4, 5].map(() => store(project, 25));
    const others = [store(project, 23), store(project, 99, "notes.txt")];
    await database.sql.unsafe(`INSERT INTO "Post" ("Cover") SELECT 'f_' || md5(n::text) FROM generate_series(1, 10000) n;
      INSERT INTO "Post" VALUES (NULL, '${cover}', '{{a,NULL},{b,${inArray}}}', '{"a": [{"url": "/x/${inJson}"}], "${asJsonKey}": 1}')`);
    expect((await prune()).output).toContain("Removed 1 file (1 byte)");
    expect(listFolder(project)).toEqual([cover, inArray, inJson, asJsonKey, ...others].sort());
  });

  test("keeps a file whose key something else has copied to an unmarked column", async () => {
    const [copied, unnamed] = [store(project, 25), store(project, 25)];
    await database.sql`INSERT INTO "Post" (plain) VALUES (${copied})`;
    expect((await prune()).output).toContain('public."Post" has keys in a column with no -- @file');
    expect([copied, unnamed].map((key) => listFolder(project).includes(key))).toEqual([
      true,
      false,
    ]);
  });

  test("refuses under row-level security", async () => {
    await database.sql.unsafe(`CREATE ROLE pruner LOGIN; GRANT pg_read_all_data TO pruner`);
    await expectRefusal(/row-level security/, database.url.replace("postgres@", "pruner@"));
  });

  test("refuses a database that is empty, ahead of the files or behind them", async () => {
    await expectRefusal(/Cannot read every row/, (await newDatabase()).url);
    project.write({ "migrations/3.sql": "SELECT 1;" });
    await expectRefusal(/has not applied migrations.3.sql/);
    await project.run(["migrate", "--database", database.url]);
    project.remove("migrations/3.sql");
    await expectRefusal(/has applied migrations.3.sql/);
    project.write({ "migrations/3.sql": "SELECT 1;" });
  });

  test("refuses while a query, even a kept one, stores a key in an unmarked column", async () => {
    await project.write({ "q.squeal": FILES["q.squeal"].replace('"Cover"', "plain") }).generate();
    await expectRefusal(/"add": \{photo.key\} is stored in Post.plain/);
    await project.run(["release", "v1"]);
    await project.write({ "q.squeal": FILES["q.squeal"] }).generate();
    await expectRefusal(/"add" of release v1/);
  });
});

describeWith("seaweedfs")("a bucket", () => {
  test("lists only Squeal's files under its prefix, with their ages", async () => {
    const [{ storage }, other] = [await newBucket(), await newBucket()];
    const [bucket, key] = [new BucketStorage(storage.s3), createFileKey()];
    const bytes = () => new Blob(["abc"]).stream();
    for (const name of [key, "f_notes.txt", `deeper/${key}`]) await bucket.write(name, bytes());
    await new BucketStorage(other.storage.s3).write(createFileKey(), bytes());
    const listed = await Array.fromAsync(bucket.list());
    expect(listed).toMatchObject([{ key, size: 3 }]);
    expect(Math.abs(listed[0].modifiedAt - Date.now())).toBeLessThan(600_000);
  });
});
