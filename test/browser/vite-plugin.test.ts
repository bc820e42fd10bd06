import { beforeAll, expect, test } from "bun:test";
import { mkdirSync, symlinkSync } from "node:fs";
import { dirname } from "node:path";
import manifest from "../../package.json";
import { freePort } from "../../scripts/free-port.ts";
import { launchBrowser } from "../support/browser.ts";
import { describeWith, program } from "../support/programs.ts";
import { BINARY, Project, ROOT, Running, until } from "../support/project.ts";

const NOTES = `-- name: listNotes :pluck
@live
SELECT body FROM notes ORDER BY id;

-- name: addNote :exec
#body string
INSERT INTO notes (body) VALUES ({body});

-- name: note :one
#id int
@route GET /api/notes/:id
SELECT body FROM notes WHERE id = {id};
`;
const BROKEN = NOTES.replace("SELECT body FROM notes ORDER", "SELECT bdoy FROM notes ORDER");
const VITE_CONFIG = `import { squeal } from "squeal/vite";
import { defineConfig } from "vite";
export default defineConfig({ plugins: [squeal()] });`;

const FILES = {
  "package.json": { type: "module" },
  "vite.config.ts": VITE_CONFIG,
  "schema.sql": `CREATE TABLE notes (id serial PRIMARY KEY, body text NOT NULL);`,
  "api/notes.squeal": NOTES,
  "echo.ts": `export default async (request) => new Response(request.method + (await request.text()));`,
  "index.html": '<body><output></output><script type="module" src="/api/main.js"></script>',
  "api/main.js": `import { addNoteQuery, listNotesLive } from "./notes.squeal";
listNotesLive({}, (notes) => (document.querySelector("output").textContent = "Notes: " + notes));
window.addNote = (body) => addNoteQuery({ body });`,
  "ssr.js": `import { listNotesQuery } from "./api/notes.squeal";
export const render = (url) => listNotesQuery({}, { client: { options: { url } } });`,
  "middleware.js": `import { createServer as createHttpServer } from "node:http";
import { createServer } from "vite";
const vite = await createServer({ server: { middlewareMode: true, ws: false } });
const http = createHttpServer(vite.middlewares).listen(0, "127.0.0.1");
const { render } = await vite.ssrLoadModule("/ssr.js");
console.log("Rendered", await render("http://127.0.0.1:" + http.address().port));
await vite.close();
http.close();`,
};

describeWith("chromium", "node")("the Vite plugin, installed from npm pack", () => {
  const port = freePort();
  const url = `http://127.0.0.1:${port}`;
  const squealPort = freePort();
  let project: Project;
  let env: Record<string, string>;
  let vite: Running;
  let page: unknown;

  const VITE = ["node", "node_modules/vite/bin/vite.js"];
  const startVite = async () => {
    const flags = ["--host", "127.0.0.1", "--port", String(port), "--strictPort"];
    vite = new Running([...VITE, ...flags], { cwd: project.directory, env });
    await vite.waitFor(/ready in/);
  };
  const text = async (path, init) => (await fetch(url + path, init)).text();
  const isSquealUp = () =>
    fetch(`http://127.0.0.1:${squealPort}/healthz`).then(Boolean, () => false);
  const overlay = () => page.locator("vite-error-overlay");

  beforeAll(async () => {
    project = new Project(FILES).configure({
      server: { port: squealPort },
      routes: { "/api/*": "./echo.ts", "POST /login": "./echo.ts" },
    });
    // npm's own variables would make a nested npm act on the checkout.
    const own = /^npm_(package|lifecycle|config_local_prefix)|^NODE_ENV$/;
    env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !own.test(name)));
    env = { ...env, NO_COLOR: "1", PATH: `${dirname(program("node"))}:${env.PATH}` };
    const tarball = (await project.exec(["npm", "pack", "--silent", ROOT], { env })).stdout.trim();
    const packages = [`./${tarball}`, `vite@${manifest.devDependencies.vite}`];
    const install = ["npm", "install", "--prefer-offline", "--ignore-scripts", ...packages];
    expect(await project.exec(install, { env })).toMatchObject({ code: 0 });
    // test/e2e/package.test.ts covers the first run, which compiles this.
    mkdirSync(project.path("node_modules/squeal/dist"));
    symlinkSync(BINARY, project.path("node_modules/squeal/dist/squeal"));
    page = await (await launchBrowser()).newPage();
  }, 300_000);

  test("vite alone serves queries and live queries to a page with a bare import", async () => {
    await startVite();
    await page.goto(url);
    await page.getByText("Notes:").waitFor();
    await page.evaluate(() => window.addNote("Fly a kite"));
    await page.getByText("Notes: Fly a kite").waitFor();
    expect(await project.diagnostics()).toEqual([]);
  });

  test("routes are proxied as they change, and hide no source file or page", async () => {
    expect(await text("/api/notes/1")).toBe('{"body":"Fly a kite"}');
    const body = new Blob(["streamed"]).stream();
    expect(await text("/api/any/thing", { method: "DELETE", body })).toBe("DELETEstreamed");
    expect(await text("/login", { method: "POST", body: "!" })).toBe("POST!");
    expect(await text("/login", { headers: { accept: "text/html" } })).toContain("<output>");
    expect(await text("/q/unknown")).toContain("UNKNOWN_QUERY");
    project.write({ "late.squeal": ":one :pluck\n@route GET /late\nSELECT 7;" });
    await until(async () => (await text("/late")) === "7");
    project.remove("late.squeal");
    await until(async () => (await text("/late")).includes("<output>"));
  });

  test("Squeal's private files, and those that Vite guards, are not served", async () => {
    project.write({ "key.pem": "secret" });
    for (const path of ["/.squeal/database-url", `/@fs${project.path(".squeal/dev")}`, "/key.pem"])
      expect((await fetch(url + path)).status).toBe(403);
  });

  test("an error shows in the overlay until it is fixed, even after a reload", async () => {
    project.write({ "api/notes.squeal": BROKEN });
    await overlay().getByText('column "bdoy" does not exist').waitFor();
    expect(await overlay().locator(".file").textContent()).toContain("api/notes.squeal:3:8");
    await page.reload();
    await overlay().getByText('column "bdoy" does not exist').waitFor();
    project.write({ "api/notes.squeal": NOTES });
    await overlay().waitFor({ state: "detached" });
    await page.getByText("Notes: Fly a kite").waitFor();
  });

  test("Vite's restart keeps Squeal, and imports follow client.out", async () => {
    project.configure({ client: { out: "generated" } });
    await until(() => !project.has("api/notes.squeal.ts"));
    project.write({ "vite.config.ts": `${VITE_CONFIG}\n` });
    await vite.waitFor(/server restarted/);
    expect(await text("/api/main.js")).toContain("/generated/api/notes.squeal.ts");
    expect(await text("/api/notes/1")).toBe('{"body":"Fly a kite"}');
    expect(vite.output.match(/Serving queries/g)).toHaveLength(1);
  });

  test("server rendering in middleware mode uses the Squeal that is running", async () => {
    const { code, stdout } = await project.exec(["node", "middleware.js"], { env });
    expect([code, stdout]).toEqual([0, expect.stringContaining("Rendered [ 'Fly a kite' ]")]);
    expect(await isSquealUp()).toBe(true);
  });

  test("Squeal stops with Vite, even if Vite is killed", async () => {
    await page.close();
    await vite.stop();
    expect(await isSquealUp()).toBe(false);
    await startVite();
    expect(await isSquealUp()).toBe(true);
    await vite.stop("SIGKILL");
    await until(async () => !(await isSquealUp()) && !project.has(".squeal/dev"));
  });

  test("vite build generates, for the browser and the server, and fails on a broken query", async () => {
    project.remove("generated");
    for (const flags of [[], ["--ssr", "ssr.js", "--outDir", "dist-ssr"]])
      expect(await project.exec([...VITE, "build", ...flags], { env })).toMatchObject({ code: 0 });
    const { hash } = project.whitelist().find(({ name }) => name === "listNotes");
    const bundles = [...new Bun.Glob("dist*/**/*.js").scanSync(project.directory)];
    expect(bundles.map((name) => project.read(name).includes(hash))).toEqual([true, true]);
    expect(bundles.map((name) => project.read(name)).join()).not.toContain("FROM notes");

    project.write({ "api/notes.squeal": BROKEN });
    const { code, output } = await project.exec([...VITE, "build"], { env });
    expect([code, output]).toEqual([1, expect.stringContaining("api/notes.squeal:3:8: error")]);
  });

  test("a config that cannot be read stops vite, and says why", async () => {
    project.configure({ sever: {} });
    const { code, output } = await project.exec([...VITE, "--port", String(port)], { env });
    expect([code, output]).toEqual([1, expect.stringContaining('Unknown key "sever"')]);
  });

  test("its options are typed", async () => {
    project.write({ "wrong.ts": `import squeal from "squeal/vite";\nsqueal({ port: "1" });` });
    const tsc = [`${ROOT}/node_modules/.bin/tsc`, "--noEmit", "--strict", "--skipLibCheck"];
    const flags = ["--module", "nodenext", "vite.config.ts", "wrong.ts"];
    const { stdout } = await project.exec([...tsc, ...flags], { env });
    expect(stdout.trim().split("\n")).toEqual([expect.stringMatching(/^wrong.ts\(2,10\).*TS2322/)]);
  });
});
