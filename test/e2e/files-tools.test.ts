import { beforeAll, describe, expect, test } from "bun:test";
import { Validator } from "@seriousme/openapi-schema-validator";
import { launchBrowser } from "../support/browser.ts";
import { describeWith, program } from "../support/programs.ts";
import { Project, type Server } from "../support/project.ts";
import { strictTsc } from "../support/tsc.ts";
import { listFolder, PNG, png, pngOf, toForm } from "../support/uploads.ts";

// Files by the ways in other than a hash: routes, generated clients, and the tools.

const CASES = `
cases:
  - name: stores a picture
    query: setPhoto
    variables: { id: 1 }
    files: { photo: ./me.png }
    expect:
      data: { rowsAffected: 1 }
  - name: sees the fields
    query: addDocument
    files: { content: { text: "a,b", name: list.csv } }
    expect:
      tables:
        document: [{ key: $string, name: list.csv, type: text/csv }]
  - name: checks the bytes
    query: setPhoto
    variables: { id: 2 }
    files: { photo: { text: "<html>", type: image/png } }
    expect: { error: UNSUPPORTED_MEDIA_TYPE }
  - name: finds no file
    query: photo
    variables: { id: 99 }
    expect: { data: null }
  - name: goes by a route
    route: PUT /people/1/photo
    body: { note: hello }
    files: { photo: ./me.png }
    expect: { status: 200, data: { rowsAffected: 1 } }
`;

const USE_TYPES = `
  import * as q from "./q.squeal.js";
  import { mockFetch } from "./squeal.mock.js";
  export const url: string = q.photoUrl({ id: 1 });
  export const bytes: Promise<Blob> = q.photoQuery({ id: 1 });
  export const send = (photo: File) => q.setPhotoQuery({ id: 1, photo }, { onProgress: ({ loaded }) => loaded });
  export const useSend = () => q.useSetPhotoMutation({ onProgress: ({ total }) => total, onSuccess: (data) => data.rowsAffected });
  // @ts-expect-error
  void q.setPhotoQuery({ id: 1, photo: "f_0" });
  // @ts-expect-error
  void q.setPhotoStep;
  mockFetch({ answers: { photo: new Blob([]), setPhoto: ({ photo }) => ({ rowsAffected: photo.size }) } });`;

const ROUTE_FILE = `export default async (request, ctx) => {
  const content = (await request.formData()).get("content");
  return ctx.call("document", { id: await ctx.call("addDocument", { content }) });
};`;

let project: Project;
beforeAll(async () => {
  project = Project.copyOf("files").write({
    "package.json": { type: "module", dependencies: { "@tanstack/react-query": "5" } },
    "me.png": PNG,
    "q.squeal.test.yaml": CASES,
    "echo.js": ROUTE_FILE,
  });
  const targets = { openapi: { out: "openapi.json" }, python: { out: "api" } };
  await project.configure({ targets, routes: { "POST /echo": "./echo.js" } }).generate();
});

test("squeal test uploads to a folder of its own, and its mock takes files", async () => {
  const { code, output } = await project.run(["test", "--mock"]);
  expect([code, output]).toEqual([0, expect.stringContaining("5 passed")]);
  expect(listFolder(project)).toEqual([]);
  expect(await strictTsc(project.write({ "use.ts": USE_TYPES }))).toBe("");

  const [q, { createClient }, { mockFetch }] = await Promise.all(
    ["q.squeal.ts", "squeal.client.ts", "squeal.mock.ts"].map((name) => project.import(name)),
  );
  const client = createClient({ fetch: mockFetch() });
  for (const options of [{ client }, { client, onProgress() {} }])
    expect(await q.setPhotoQuery({ id: 1, photo: png() }, options)).toEqual({ rowsAffected: 1 });
  expect((await q.photoQuery({ id: 99 }, { client }).catch((error) => error)).code).toBe(
    "NOT_FOUND",
  );
});

test("squeal query keeps a file only with --commit", async () => {
  const run = (...flags: string[]) =>
    project.run(["query", "addDocument", "--var", "content=me.png", ...flags]);
  expect((await run("--dry-run")).stdout).toMatch(/\$1 = "f_\w+"\n.*"image\/png"\n.*"me.png"/);
  expect((await run()).code).toBe(0);
  expect(listFolder(project)).toEqual([]);
  expect((await run("--commit")).code).toBe(0);
  expect(listFolder(project)).toHaveLength(1);
});

test("audit warns of an upload with no bound", async () => {
  const { stdout } = await project.run(["audit", "--format", "json"]);
  const unbounded = JSON.parse(stdout).diagnostics.filter(
    ({ code }) => code === "unbounded-upload",
  );
  expect(unbounded.map(({ message }) => /"(\w+)" has no upper/.exec(message)[1])).toEqual([
    "content",
    "photo",
    "scan",
    "photo",
  ]);
});

test("OpenAPI describes forms and bytes", async () => {
  const document = JSON.parse(project.read("openapi.json"));
  expect(await new Validator().validate(structuredClone(document))).toEqual({ valid: true });
  const { put, get } = document.paths["/people/{id}/photo"];
  expect(put.requestBody.content["multipart/form-data"]).toMatchObject({
    schema: {
      properties: { variables: { properties: { note: {} } }, photo: { format: "binary" } },
      required: ["photo"],
    },
    encoding: { photo: { contentType: "image/jpeg, image/png" } },
  });
  expect(Object.keys(get.responses[200].content)).toEqual(["*/*"]);
});

test("a bundle with no upload has none of its code", async () => {
  project.write({
    "plain.js": 'import { personQuery } from "./q.squeal.ts"; personQuery({ id: 1 });',
  });
  const { outputs } = await Bun.build({
    entrypoints: [project.linkPackages().path("plain.js")],
    minify: true,
  });
  expect(await outputs[0].text()).not.toMatch(/FormData|XMLHttpRequest|isFile|\.blob\(/);
});

describe("under squeal dev", () => {
  let server: Server;
  beforeAll(async () => {
    server = await project.serve({ command: "dev" });
  });

  test("a @route takes a form, and sends bytes", async () => {
    const form = new FormData();
    form.append("photo", png());
    for (const body of [form, toForm({ note: "hello" }, { photo: png() })])
      expect((await server.send("/people/2/photo", { method: "PUT", body })).text).toBe(
        '{"rowsAffected":1}',
      );
    const response = await fetch(`${server.url}/people/2/photo`, {
      headers: { range: "bytes=1-3" },
    });
    expect([response.status, await response.text()]).toEqual([206, "PNG"]);
    expect((await server.send("/people/3/photo")).status).toBe(404);
    expect((await server.send("/people/2/photo?v=2")).status).toBe(200);
    const plain = new FormData();
    plain.append("note", "hello");
    const { error } = await server.send("/people/2/photo", { method: "PUT", body: plain });
    expect(error.message).toStartWith('An upload starts with a part "variables"');
    expect(
      (await server.send("/people/3/photo?photo.key=a", { method: "PUT", body: form })).status,
    ).toBe(400);
  });

  test("a route file passes a File to ctx.call, and returns a :file read", async () => {
    const content = new File(["<script>"], "page.html", { type: "text/html" });
    const { text, headers } = await server.send("/echo", {
      method: "POST",
      body: toForm({}, { content }),
    });
    expect([text, headers.get("content-disposition")]).toEqual([
      "<script>",
      'attachment; filename="page.html"',
    ]);
    expect(headers.get("content-security-policy")).toStartWith("sandbox");
  });

  test("the client checks a file, reports progress, and refreshes the reads", async () => {
    const q = await project.import("q.squeal.ts");
    const client = (await project.import("squeal.client.ts")).createClient({ url: server.url });
    const refused = q.setPhotoQuery(
      { id: 4, photo: new Blob(["a"], { type: "text/plain" }) },
      { client },
    );
    expect((await refused.catch((error) => error)).message).toBe(
      "setPhoto/photo: Expected a file of at most 12MB (image/jpeg or image/png)",
    );
    const [bytes, seen] = [pngOf(1_000_000), []];
    await q.setPhotoQuery(
      { id: 4, photo: new Blob([bytes]) },
      { client, onProgress: (one) => seen.push(one) },
    );
    expect(seen.at(-1)).toEqual({ loaded: 1_000_000, total: 1_000_000 });
    expect(client.written.size).toBe(1);
    const blob = await q.photoQuery({ id: 4 }, { client });
    expect([blob.type, Buffer.compare(await blob.bytes(), bytes)]).toEqual(["image/png", 0]);
  });

  test("squeal query and prune go through it", async () => {
    const before = listFolder(project).length;
    for (const flags of [[], ["--commit"]])
      expect(
        (await project.run(["query", "addDocument", "--var", "content=me.png", ...flags])).code,
      ).toBe(0);
    expect(listFolder(project)).toHaveLength(before + 1);
    expect(await project.run(["files", "prune"])).toMatchObject({ code: 0 });
  });

  describeWith("chromium")("the console", () => {
    test("runs an upload with a picked file, and keeps nothing", async () => {
      const before = listFolder(project);
      const page = await (await launchBrowser()).newPage();
      await page.goto(`${server.url}/console`);
      await page.getByRole("link", { name: "editPerson" }).click();
      await page.fill("#variable-id", "1");
      await page.fill("#variable-documentId", "1");
      await page.setInputFiles("#variable-photo", project.path("me.png"));
      await page.click("#run");
      await page
        .locator("#result")
        .filter({ hasText: /f_[0-9a-f]{32}/ })
        .waitFor();
      expect(listFolder(project)).toEqual(before);
    });
  });

  describeWith("python")("Python", () => {
    test("uploads and downloads, with types", async () => {
      project.write({
        "use.py": `import sys
from api import Client, File, SquealError, add_document, document, document_name, edit_person
client = Client(sys.argv[1])
with open("me.png", "rb") as content:
    number = add_document(client, content=File(content, 'é "%22".png', "image/png"))
print(document(client, id=number)[1:4], ascii(document_name(client, id=number)))
print(edit_person(client, id=1, document_id=number, photo=None))
try:
    edit_person(client, id=1, document_id=number, photo=File(b"x" * 9_000_000, type="image/png"))
except SquealError as error:
    print(error.code)
# Python sends the whole body before it reads, so the server must not leave a refused one unread.
try:
    add_document(Client(sys.argv[1], {"origin": "https://other.test"}), content=File(b"x" * 30_000_000))
except SquealError as error:
    print(error.code)
`,
      });
      const { output } = await project.exec([`${program("python")}/python`, "use.py", server.url]);
      expect(output).toBe(
        `b'PNG' '\\xe9 "%22".png'\nEditPersonRow(photo_key=None)\nUNSUPPORTED_MEDIA_TYPE\nFORBIDDEN\n`,
      );
      expect(
        (await project.exec([`${program("python")}/mypy`, "--strict", "use.py"])).output,
      ).toStartWith("Success");
    });
  });
});
