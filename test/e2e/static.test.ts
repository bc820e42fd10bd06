import { beforeAll, describe, expect, test } from "bun:test";
import { renameSync, rmSync, symlinkSync, truncateSync } from "node:fs";
import { connect } from "node:net";
import { brotliDecompressSync, gunzipSync } from "node:zlib";
import { freePort } from "../../scripts/free-port.ts";
import { scope } from "../support/databases.ts";
import { Project, until } from "../support/project.ts";

const PAGE = "<!doctype html><title>Home</title>";
const SCRIPT = "console.log('squeal');\n".repeat(500);
const LARGE_SCRIPT = SCRIPT.repeat(100);
const VIDEO = Buffer.from(Array.from({ length: 600_000 }, (_, index) => index % 251));
const BROWSER = { accept: "text/html,application/xhtml+xml,*/*;q=0.8" };
const MEGABYTE = 1024 * 1024;

const FILES = {
  "squeal.config.json": { server: { static: "dist" } },
  "one.squeal": ":one :pluck\nSELECT 1;",
  "dist/index.html": PAGE,
};

describe("server.static", () => {
  let project: Project;
  let server: unknown;
  const get = (path, headers = {}, method = "GET") =>
    fetch(server.url + path, {
      method,
      headers: { "accept-encoding": "identity", ...headers },
      redirect: "manual",
      decompress: false,
    });
  const text = async (path, headers) => (await get(path, headers)).text();
  const open = (path, headers = "") => {
    const socket = connect(Number(new URL(server.url).port), "127.0.0.1");
    socket.write(`GET ${path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n${headers}\r\n`);
    return socket;
  };
  /** Unlike fetch, this sends the path as it is written. */
  const sendRaw = async (path, headers) => (await open(path, headers).toArray()).join("");

  beforeAll(async () => {
    project = await Project.generated({
      ...FILES,
      "secret.txt": "SECRET",
      "dist-private/secret.txt": "SECRET",
      "dist/.env": "SECRET",
      "dist/.git/config": "SECRET",
      "dist/.well-known/.secret": "SECRET",
      "dist/old/squeal.config.json": "SECRET",
      "dist/old/squeal.whitelist": "SECRET",
      "dist/.well-known/security.txt": "Contact",
      "dist/app.js": SCRIPT,
      "dist/large.js": LARGE_SCRIPT,
      "dist/assets/index-BxK3a9Zq.js": SCRIPT,
      "dist/video.mp4": VIDEO,
      "dist/empty.txt": "",
      "dist/about.html": "About",
      "dist/docs/index.html": "Docs",
      "dist/café 100%.txt": "Coffee",
      "dist/q/unknown": "SECRET",
    });
    symlinkSync("../secret.txt", project.path("dist/link.txt"));
    symlinkSync("../dist-private", project.path("dist/linked"));
    symlinkSync(".env", project.path("dist/env.txt"));
    symlinkSync("about.html", project.path("dist/alias.html"));
    symlinkSync("loop", project.path("dist/loop"));
    server = await project.serve();
  });

  test("serves files and pages, beside the queries", async () => {
    const paths = ["/", "/about", "/alias.html", "/docs/", "/caf%C3%A9%20100%25.txt?v=1"];
    const bodies = await Promise.all(paths.map((path) => text(path)));
    expect(bodies).toEqual([PAGE, "About", "About", "Docs", "Coffee"]);
    expect(await text("/.well-known/security.txt")).toBe("Contact");
    expect((await get("/empty.txt")).status).toBe(200);
    expect((await get("/docs?a=1")).headers.get("location")).toBe("/docs/?a=1");
    expect((await get("/app.js")).headers.get("content-type")).toStartWith("text/javascript");
    expect(await server.data("one")).toBe(1);
    const unknown = await server.send("/q/unknown", { headers: BROWSER });
    expect(unknown.error.code).toBe("UNKNOWN_QUERY");
    expect((await get("/", BROWSER, "POST")).status).toBe(404);
  });

  test("gives index.html only for a page that a browser asks for", async () => {
    for (const path of ["/notes/7", "/users/ada.lovelace", "/search/a%2Fb", "/assets/"])
      expect(await text(path, BROWSER)).toBe(PAGE);
    for (const path of ["/assets/index-Gone1x2y.js", "/gone.css", "/.well-known/gone", "/%zz"])
      expect((await get(path, BROWSER)).status).toBe(404);
    expect((await get("/notes/7", { accept: "*/*" })).status).toBe(404);
  });

  test("a link from another site opens the page, but reaches no query", async () => {
    const headers = { ...BROWSER, "sec-fetch-site": "cross-site", cookie: "session=1" };
    expect(await text("/notes/7", headers)).toBe(PAGE);
    expect((await get(`/q/${server.hashOf("one")}`, headers)).status).toBe(403);
  });

  test.each([
    "/../secret.txt",
    "/%2e%2e/secret.txt",
    "/..%2fsecret.txt",
    "/docs/..%2F..%2Fsecret.txt",
    "/..%5csecret.txt",
    "/%252e%252e/secret.txt",
    "/../dist-private/secret.txt",
    "/link.txt",
    "/linked/secret.txt",
    "/env.txt",
    "/.env",
    "/%2eenv",
    "/.git/config",
    "/.well-known/.secret",
    "/.well-known/..%2f.env",
    "/old/squeal.config.json",
    "/old/squeal.whitelist",
    "/app.js%00",
    "/app.js/",
    "/loop",
    "//docs",
    `/${"a".repeat(5000)}`,
  ])("path %# is not found", async (path) => {
    expect(await sendRaw(path)).toStartWith("HTTP/1.1 404");
    expect(await sendRaw(path, "Accept: text/html\r\n")).not.toContain("SECRET");
  });

  test("only a hashed name is cached without asking again", async () => {
    const caching = async (path) => (await get(path, BROWSER)).headers.get("cache-control");
    expect(await caching("/assets/index-BxK3a9Zq.js")).toBe("public, max-age=31536000, immutable");
    for (const path of ["/", "/app.js", "/notes/my-BxK3a9Zq.x"])
      expect(await caching(path)).toBe("no-cache");
    expect(await caching("/assets/gone-BxK3a9Zq.js")).toBe("no-store");
  });

  test.each([
    ["/app.js", Buffer.from(SCRIPT)],
    ["/video.mp4", VIDEO],
  ])("%s has an ETag, ranges and HEAD", async (path, bytes) => {
    const head = await get(path, {}, "HEAD");
    const etag = head.headers.get("etag");
    expect([head.headers.get("content-length"), await head.text()]).toEqual([
      `${bytes.length}`,
      "",
    ]);
    expect((await get(path, { "if-none-match": etag })).status).toBe(304);
    const part = await get(path, { range: "bytes=5-9", "if-range": etag, "accept-encoding": "br" });
    expect([part.status, part.headers.get("content-range")]).toEqual([
      206,
      `bytes 5-9/${bytes.length}`,
    ]);
    expect(Buffer.from(await part.bytes())).toEqual(bytes.subarray(5, 10));
    const whole = await get(path, { range: "bytes=5-9", "if-range": '"old"' });
    expect([whole.status, bytes.equals(await whole.bytes())]).toEqual([200, true]);
    expect((await get(path, { range: `bytes=${bytes.length}-` })).status).toBe(416);
  });

  test.each([
    ["/app.js", SCRIPT],
    ["/large.js", LARGE_SCRIPT],
  ])("%s is compressed as the caller allows", async (path, content) => {
    const tags = new Set();
    for (const [accepted, encoding, decode] of [
      ["gzip, deflate, br", "br", brotliDecompressSync],
      ["br;q=0, gzip", "gzip", gunzipSync],
      ["gzip;q=0", null, Buffer.from],
    ]) {
      const response = await get(path, { "accept-encoding": accepted });
      const { headers } = response;
      expect([headers.get("content-encoding"), headers.get("vary")]).toEqual([
        encoding,
        "Accept-Encoding",
      ]);
      expect(decode(await response.bytes()).toString() === content).toBe(true);
      const again = { "accept-encoding": accepted, "if-none-match": headers.get("etag") };
      expect((await get(path, again)).status).toBe(304);
      tags.add(headers.get("etag"));
    }
    expect(tags.size).toBe(3);
  });

  test("the next request sees a file that was replaced, removed or made a link", async () => {
    for (let version = 100; version < 130; version++) {
      project.write({ "dist/changing.js": SCRIPT + version });
      if (version % 10 === 0) await Bun.sleep(60);
      const response = await get("/changing.js", { "accept-encoding": "gzip" });
      expect(gunzipSync(await response.bytes()).toString()).toEndWith(`\n${version}`);
    }
    project.remove("dist/changing.js");
    symlinkSync("../secret.txt", project.path("dist/changing.js"));
    expect((await get("/changing.js")).status).toBe(404);

    renameSync(project.path("dist"), project.path("dist-1"));
    expect((await get("/")).status).toBe(404);
    project.write({ "dist-2/index.html": "Second" });
    symlinkSync("dist-2", project.path("dist"));
    expect(await text("/")).toBe("Second");
    rmSync(project.path("dist"));
    renameSync(project.path("dist-1"), project.path("dist"));
  });

  test("a download whose file is cut short ends early, and the server goes on", async () => {
    project.write({ "dist/cut.bin": "" });
    truncateSync(project.path("dist/cut.bin"), 200 * MEGABYTE);
    const socket = open("/cut.bin");
    await until(() => socket.read(1));
    truncateSync(project.path("dist/cut.bin"), 0);
    let received = 0;
    socket.on("data", (chunk) => (received += chunk.length)).on("error", () => {});
    await until(() => socket.closed);
    expect(received).toBeLessThan(200 * MEGABYTE);
    expect(await text("/")).toBe(PAGE);
  });

  test("memory stays bounded, for a site larger than the cache and for slow readers", async () => {
    const names = Array.from({ length: 1000 }, (_, index) => `dist/many/${index}.bin`);
    for (const name of [...names, "dist/huge.bin"]) {
      project.write({ [name]: "" });
      truncateSync(project.path(name), name.includes("huge") ? 500 * MEGABYTE : 250_000);
    }
    const before = server.memory();
    const readers = Array.from({ length: 20 }, () => open("/huge.bin"));
    for (const name of names)
      expect((await (await get(name.slice("dist".length))).bytes()).length).toBe(250_000);
    expect(server.memory() - before).toBeLessThan(150);
    for (const socket of readers) socket.destroy();
  });
});

describe("a folder that cannot be served", () => {
  let project: Project;
  beforeAll(async () => {
    project = await Project.generated({
      ...FILES,
      "squeal.config.json": {
        scopes: { default: ["./lib/user.js"] },
        storage: { dir: "var/uploads" },
      },
      "lib/user.js": scope(""),
      "migrations/1.sql": "CREATE TABLE t ();",
    });
    symlinkSync(".", project.path("here"));
  });

  test.each([
    [".", "the config"],
    ["..", "the config"],
    ["here", "the config"],
    ["lib", 'the scope "default"'],
    ["releases", "the kept releases"],
    ["migrations", "schema files"],
    [".squeal", "the database"],
    ["var", "stored files"],
    ["var/uploads/ab", "stored files"],
  ])("%s would publish %s", async (folder, what) => {
    project.configure({ server: { static: folder } });
    const { code, stderr } = await project.run(["check"]);
    expect([code, stderr]).toEqual([1, expect.stringContaining(`would publish ${what}`)]);
  });

  test.each([
    [".", "would publish the config"],
    ["dsit", "dsit, which is not a folder"],
  ])("serve refuses %s", async (folder, message) => {
    project.configure({
      server: { static: folder, connectionString: `postgres://127.0.0.1:${freePort()}/x` },
    });
    const { code, stderr } = await project.run(["serve", "--port", "0"]);
    expect([code, stderr]).toEqual([1, expect.stringContaining(message)]);
  });
});

test("dev starts before the front end is built, and gives it the root once it is", async () => {
  const project = new Project(FILES);
  project.remove("dist");
  const server = await project.serve({ command: "dev" });
  expect((await server.send("/")).text).toContain("/console/page.js");
  project.write({ "dist/index.html": PAGE });
  expect((await server.send("/")).text).toBe(PAGE);
  expect((await server.send("/console")).text).toContain("/console/page.js");
});
