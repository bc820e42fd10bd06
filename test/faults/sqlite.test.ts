import { afterAll, beforeAll, expect, test } from "bun:test";
import { existsSync, readFileSync } from "node:fs";
import { Project, type Server, until } from "../support/project.ts";
import { ENDLESS, listChildren, newSqliteFile, runOnFile } from "../support/sqlite.ts";

const files = {
  "schema.sql": `
    CREATE TABLE note (id INTEGER PRIMARY KEY, body TEXT NOT NULL, stars INTEGER);
    CREATE TABLE tag (name TEXT PRIMARY KEY) WITHOUT ROWID;
    CREATE VIRTUAL TABLE page USING fts5(body);
    INSERT INTO note VALUES (1, 'first', 1), (2, 'second', 'many');`,
  "q.squeal": `
    -- name: note :one
    #id int
    @live
    SELECT body, stars FROM note WHERE id = {id};
    -- name: noteCount :one :pluck
    SELECT count(*) FROM note;
    -- name: addNote
    #id int?
    INSERT INTO note (id, body) VALUES ({id}, 'new');
    -- name: addTag
    #name string
    INSERT INTO tag VALUES ({name});
    -- name: search
    #words string
    SELECT rowid FROM page WHERE page MATCH {words};
    -- name: endlessRead
    SELECT ${ENDLESS} AS n;
    -- name: endlessWrite
    INSERT INTO note (body) VALUES (${ENDLESS});
    -- name: huge
    WITH RECURSIVE up (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM up) SELECT printf('%.*c', 1000, 'x') AS text FROM up;`,
};

let project: Project;
let url: string;
let server: Server;

beforeAll(async () => {
  project = await new Project(files).configure({ engine: "sqlite" }).generate();
  url = newSqliteFile(files["schema.sql"]);
  server = await project.serveOn(url);
});
afterAll(() => server?.stop());

function readStat(pid: number): string[] | undefined {
  try {
    return readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ");
  } catch {
    return undefined;
  }
}

const hasEnded = (pid: number) => (readStat(pid)?.[0] ?? "Z") === "Z";

/** The process that is running an endless statement: no other uses a fifth of a second. */
const findBusyChild = ({ process }) =>
  until(() => listChildren(process.pid).find((pid) => Number(readStat(pid)?.[11]) > 20));

test("a file that does not exist is not created", async () => {
  project.configure({ server: { connectionString: "sqlite:missing.db" } });
  const { code, output } = await project.run(["serve", "--port", "0"]);
  expect([code, project.has("missing.db")]).toEqual([1, false]);
  expect(output).toContain("Run squeal migrate");
});

test("a file that is no database fails the command", async () => {
  project.configure({ server: { connectionString: "sqlite:q.squeal" } });
  const { code, output } = await project.run(["serve", "--port", "0"]);
  expect([code, output]).toEqual([1, expect.stringContaining("not a database")]);
});

test("a value of the wrong type is logged by its column, and is not repeated", async () => {
  const { error } = await server.call("note", { id: 2 });
  const line = JSON.stringify(await server.logOf(error.requestId));
  expect([error.code, line]).toEqual(["INTERNAL", expect.stringMatching(/stars.* holds text/)]);
  expect(line).not.toContain("many");
});

test("text that is not UTF-8 is an error, and the replacement character is not", async () => {
  runOnFile(url, "INSERT INTO note VALUES (3, CAST(x'636166e9' AS TEXT), 1), (4, char(65533), 1)");
  const { error } = await server.call("note", { id: 3 });
  expect(JSON.stringify(await server.logOf(error.requestId))).toMatch(/body.* not UTF-8/);
  expect(await server.data("note", { id: 4 })).toEqual({ body: "\ufffd", stars: 1 });
});

test("lastInsertId is the query's own, or null", async () => {
  expect(await server.data("addNote", { id: 70 })).toEqual({ rowsAffected: 1, lastInsertId: 70 });
  expect(await server.data("addTag", { name: "a" })).toEqual({
    rowsAffected: 1,
    lastInsertId: null,
  });
  expect(await server.data("addNote", { id: 0 })).toEqual({ rowsAffected: 1, lastInsertId: 0 });
  expect(project.read("q.squeal.ts")).toContain("lastInsertId: number | null");
});

test("a bad full-text search is the caller's fault", async () => {
  expect(await server.data("search", { words: "otter" })).toEqual([]);
  for (const words of ['"open', "AND", "nowhere: otter"])
    expect(await server.outcome("search", { words })).toBe("400 INVALID_VARIABLES");
});

test("a hang-up stops a read, which has held up nobody", async () => {
  const caller = new AbortController();
  const call = server.call("endlessRead", {}, { signal: caller.signal }).catch(() => undefined);
  const pid = await findBusyChild(server);
  expect(await server.data("noteCount")).toBePositive();
  expect(await server.outcome("addNote")).toBe("200 OK");
  caller.abort();
  await call;
  await until(() => hasEnded(pid));
});

test("a result with no end is given up in bounded memory", async () => {
  expect(await server.outcome("huge")).toBe("413 TOO_LARGE");
  expect(server.memory("VmHWM")).toBeLessThan(400);
});

test("a read follows a change of the schema", async () => {
  expect(await server.data("note", { id: 1 })).toEqual({ body: "first", stars: 1 });
  runOnFile(
    url,
    `CREATE TABLE newer (stars INTEGER, body TEXT NOT NULL, id INTEGER PRIMARY KEY);
     INSERT INTO newer SELECT 5, body, id FROM note; DROP TABLE note; ALTER TABLE newer RENAME TO note;`,
  );
  expect(await server.data("note", { id: 1 })).toEqual({ body: "first", stars: 5 });
});

test("a full queue of writes leaves reads alone, and no process outlives a killed server", async () => {
  const own = await project.serveOn(url, { poolSize: 1, limits: { queue: 3 } });
  const calls = [own.outcome("endlessWrite")];
  await findBusyChild(own);
  for (let count = 0; count < 4; count++) calls.push(own.outcome("addNote"));
  expect(await Promise.race(calls)).toBe("503 UNAVAILABLE");
  const before = await own.data("noteCount");
  const children = listChildren(own.process.pid);
  await Promise.allSettled([own.stop("SIGKILL"), ...calls]);
  await until(() => children.every(hasEnded));
  await server.data("addNote");
  expect(await server.data("noteCount")).toBe(before + 1);
});

test("subscribers on every worker see each other's writes, and another program's", async () => {
  const ownUrl = newSqliteFile(files["schema.sql"]);
  const workers = await project.serveOn(ownUrl, {}, { args: ["--workers", "2"] });
  const subscribers = Array.from({ length: 8 }, () => {
    const subscriber = { socket: new WebSocket(`${workers.url.replace("http", "ws")}/live`) };
    const request = { id: 1, hash: workers.hashOf("note"), variables: { id: 9 } };
    subscriber.socket.onopen = () => subscriber.socket.send(JSON.stringify(request));
    subscriber.socket.onmessage = ({ data }) => Object.assign(subscriber, JSON.parse(data));
    return subscriber;
  });
  await until(() => subscribers.every(({ data }) => data === null));
  await workers.data("addNote", { id: 9 });
  await until(() => subscribers.every(({ data }) => data?.body === "new"));
  runOnFile(ownUrl, "UPDATE note SET body = 'edited' WHERE id = 9");
  await until(() => subscribers.every(({ data }) => data?.body === "edited"));

  const added = await Promise.all(Array.from({ length: 200 }, () => workers.data("addNote")));
  expect(new Set(added.map(({ lastInsertId }) => lastInsertId)).size).toBe(200);
  expect(await workers.stop()).toBe(0);
});

test("a server that stops leaves the whole database in its one file", async () => {
  expect(await server.stop()).toBe(0);
  expect(existsSync(`${url.slice("sqlite:".length)}-wal`)).toBe(false);
});
