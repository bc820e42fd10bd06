import { expect, test } from "bun:test";
import { existsSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { PAGES, readPage } from "../support/manual.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith, program } from "../support/programs.ts";
import { Project, ROOT } from "../support/project.ts";
import { PNG, png } from "../support/uploads.ts";

/** The code blocks that name a file in this attribute, as in ```sql title="schema.sql". */
function findBlocks(attribute) {
  const pattern = new RegExp(`^\`\`\`\\w+ ${attribute}="(.*)"\\n([\\s\\S]*?)^\`\`\``, "gm");
  const blocks = PAGES.flatMap(({ text }) => [...text.matchAll(pattern)]);
  return Object.fromEntries(blocks.map(([, name, text]) => [name, text]));
}

const files = findBlocks("title");
const DEFAULT_URL = "http://127.0.0.1:3773";

/**
 * Generates the titled blocks as one project, and serves it as the role in docs/deploy. A role
 * belongs to the whole server, so each test gives it another name.
 */
async function serveExamples(role, settings = {}) {
  const createRole = readPage("docs/deploy/role.sql").replaceAll("squeal_server", role);
  const { url } = await newDatabase(files["schema.sql"] + createRole);
  const config = {
    ...JSON.parse(files["squeal.config.json"]),
    ...settings,
    server: { connectionString: url.replace("postgres@", `${role}@`) },
  };
  const project = await Project.generated({
    ...files,
    "squeal.config.json": config,
    "package.json": { type: "module" },
    ".env": "WEBHOOK_SECRET=otter",
    "process.d.ts": "declare const process: { env: Record<string, string | undefined> };",
  });
  // The schema is in place, so this only adds the job tables.
  for (const action of [["baseline"], []])
    await project.run(["migrate", ...action, "--database", url]);
  return { project, url, server: await project.serve({ args: ["--verify"] }) };
}

describeWith(POSTGRES)("the examples in the docs", () => {
  test("generate, pass tsc, and run as the least-privileged role", async () => {
    const { project, url, server } = await serveExamples("squeal_server");
    const compilerOptions = {
      strict: true,
      noEmit: true,
      skipLibCheck: true,
      module: "nodenext",
      target: "es2022",
      jsx: "react-jsx",
      types: [],
    };
    project.write({ "tsconfig.json": { compilerOptions } });
    await project.run(["init"]);
    expect(await project.diagnostics()).toEqual([]);
    expect(await project.linkPackages().exec([`${ROOT}/node_modules/.bin/tsc`])).toMatchObject({
      output: "",
      code: 0,
    });

    const { columns } = project.whitelist().find(({ name }) => name === "adults");
    expect(columns.filter(({ nullable }) => nullable).map(({ name }) => name)).toEqual(["title"]);

    for (const { name, kind, modifiers } of project.whitelist()) {
      if (kind !== "read" || modifiers?.includes("file")) continue;
      expect([
        name,
        await server.outcome(name, {}, { headers: { authorization: "Bearer demo" } }),
      ]).toEqual([name, "200 OK"]);
    }
    project.write({ "calls.ts": files["calls.ts"].replace(DEFAULT_URL, server.url) });
    expect(await project.exec([process.execPath, "calls.ts"])).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/Otter 1 1\n[\s\S]*Hello/),
    });
    const { configureSqueal } = await project.import("squeal.client.ts");
    const headers = { authorization: "Bearer demo" };
    configureSqueal({ url: server.url, headers });
    const address = await (await project.import("pictures.ts")).changePicture(1, png());
    expect(await (await fetch(address, { headers })).bytes()).toEqual(PNG);
    expect(await (await project.import("job.ts")).publishFor("Otter", url)).toBe(1);

    const posted = await server.send("/posts", {
      method: "POST",
      headers: { authorization: "Bearer demo" },
      body: new URLSearchParams({ title: "By form" }),
      redirect: "manual",
    });
    expect(posted.status).toBe(303);
    const csv = await server.send("/api/posts.csv", { headers: { authorization: "Bearer demo" } });
    expect(csv.text).toContain(",By form\r\n");

    const signedIn = { headers: { authorization: "Bearer demo" } };
    const { id } = await server.data("addPost", { title: "Hello", tags: [] }, signedIn);
    await server.data("publishPost", { id }, signedIn);
    await server.waitFor(/Announcing "Hello"/);

    const [, curl] = /```sh\n(.*?)```/s.exec(readPage("docs/guides/webhooks.md"));
    const sendWebhook = (script) =>
      project.exec(["bash", "-c", script.replace(DEFAULT_URL, server.url)]);
    expect((await sendWebhook(curl.replace("otter", "heron"))).stdout).toStartWith("HTTP/1.1 401");
    expect((await sendWebhook(curl)).stdout).toStartWith("HTTP/1.1 202");
    await server.waitFor(/"approve".*"done"/);

    const commands = readPage("docs/guides/development.md").match(/^squeal query .*/gm);
    for (const line of commands) {
      const args = line.match(/"[^"]*"|\S+/g).map((word) => word.replaceAll('"', ""));
      expect([line, await project.run(args.slice(1))]).toMatchObject([line, { code: 0 }]);
    }
    expect(await project.run(["test"])).toMatchObject({
      code: 0,
      output: expect.stringContaining("3 passed"),
    });
  });

  const python = program("python");
  test.skipIf(!python && process.env.CI !== "true")("run in Python (needs python)", async () => {
    if (!python) throw new Error("Python was not found, and with CI=true that is no skip.");
    const targets = { python: { out: "python/api" } };
    const { project, url, server } = await serveExamples("squeal_python", { targets });
    const headers = { authorization: "Bearer demo" };
    await server.data("addPost", { title: "Hello", tags: [] }, { headers });
    await server.data("updateProfile", { age: 31 }, { headers });
    const command = [`${python}/python`, "python/example.py", server.url, url];
    const { output } = await project.exec(command);
    expect(output).toBe("['Hello']\nFindPersonRow(id=1, age=31)\n");
  });
});

test("the first project's blocks run in what init writes", async () => {
  const project = new Project();
  await project.run(["init"]);
  await project.write(findBlocks("tutorial")).generate();
  expect(await project.diagnostics()).toEqual([]);
  const server = await project.serve();
  project.linkPackages().write({
    "main.ts": `import { configureSqueal } from "./squeal.client.js";
      configureSqueal({ url: "${server.url}" });
      await import("./search.ts");`,
  });
  expect(await project.exec([process.execPath, "main.ts"])).toMatchObject({
    output: "[]\n",
    code: 0,
  });
});

const withoutCodeBlocks = (text) => text.replace(/^```[\s\S]*?^```/gm, "");

/** The anchors that GitHub gives a page's headings. A repeated one is not numbered here. */
const listAnchors = (name) =>
  [...withoutCodeBlocks(readPage(name)).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );

/** Every link and image of the manual, with the path that it leads to from the checkout's root. */
const links = PAGES.flatMap(({ name, text }) =>
  [...withoutCodeBlocks(text).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].map(
    ([written, file, anchor]) => ({
      page: name,
      written,
      path: file ? join(dirname(name), file) : name,
      anchor,
    }),
  ),
);

test("every link and anchor in the docs leads somewhere", () => {
  const leadsSomewhere = ({ path, anchor }) =>
    existsSync(join(ROOT, path)) && (anchor === undefined || listAnchors(path).includes(anchor));
  const broken = links.filter((link) => !leadsSomewhere(link));
  expect(links.length).toBeGreaterThan(PAGES.length);
  expect(broken.map(({ page, written }) => `${page}: ${written}`)).toEqual([]);
});

test("the index lists every page", () => {
  const listed = links.filter(({ page }) => page === "docs/README.md").map(({ path }) => path);
  const pages = PAGES.map(({ name }) => name).filter((name) => !name.endsWith("README.md"));
  expect(pages.filter((name) => !listed.includes(name))).toEqual([]);
});

/** The paths of this checkout in a page's code spans. One with a `<name>` in it is a pattern. */
const findSourcePaths = (text) =>
  [...text.matchAll(/`((?:src|test|scripts|fixtures|templates|editors)\/[^`<]*)`/g)].map(
    ([, path]) => path,
  );

test("every source path in the docs exists", () => {
  const paths = PAGES.flatMap(({ text }) => findSourcePaths(text));
  // The tutorial's paths are those of a template, or of its own code blocks.
  const exists = (path) =>
    [".", "templates/apps/shared"].some((folder) => existsSync(join(ROOT, folder, path))) ||
    path in findBlocks("file");
  expect(paths.filter((path) => !exists(path))).toEqual([]);
});

test("the contributing page names every folder of src", () => {
  const named = findSourcePaths(readPage("docs/contributing.md"));
  const entries = readdirSync(join(ROOT, "src"), { withFileTypes: true });
  const folders = entries.filter((entry) => entry.isDirectory()).map(({ name }) => `src/${name}`);
  expect(folders.filter((folder) => !named.includes(folder))).toEqual([]);
});
