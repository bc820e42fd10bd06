import { beforeAll, expect, test } from "bun:test";
import { launchBrowser } from "../support/browser.ts";
import { describeWith } from "../support/programs.ts";
import { Project } from "../support/project.ts";
import { newBucket } from "../support/seaweed.ts";
import { PNG, png, upload } from "../support/uploads.ts";

const PAGE = `
  import { QueryClient, QueryClientProvider } from "@tanstack/react-query";
  import { createElement } from "react";
  import { createRoot } from "react-dom/client";
  import * as q from "./q.squeal.ts";

  const progress = [];
  function App() {
    const { data: person } = q.usePersonQuery({ id: 1 });
    const { mutate, error } = q.useSetPhotoMutation({ onProgress: (event) => progress.push(event) });
    const onChange = ({ target }) => mutate({ id: 1, photo: target.files[0] });
    return [
      createElement("input", { key: 1, type: "file", onChange }),
      person?.photo_key && createElement("img", { key: 2, alt: person.photo_name, src: q.photoUrl({ id: 1 }) }),
      error && createElement("output", { key: 3 }, error.code),
    ];
  }
  Object.assign(globalThis, { q, progress });
  const root = createRoot(document.body.appendChild(document.createElement("div")));
  root.render(createElement(QueryClientProvider, { client: new QueryClient() }, createElement(App)));`;

const SCRIPT = "localStorage.setItem('ran', 'yes')";
const ACTIVE = {
  "text/html": `<script>${SCRIPT}</script>`,
  "image/svg+xml": `<svg xmlns="http://www.w3.org/2000/svg" width="7" height="7"><script>${SCRIPT}</script></svg>`,
  "application/xml": `<script xmlns="http://www.w3.org/1999/xhtml">${SCRIPT}</script>`,
  "text/javascript": SCRIPT,
};

describeWith("chromium")("files in Chromium", () => {
  let project: Project;
  let browser: Awaited<ReturnType<typeof launchBrowser>>;
  beforeAll(async () => {
    project = Project.copyOf("files").write({
      "package.json": { type: "module", dependencies: { "@tanstack/react-query": "5" } },
      "page.js": PAGE,
      "dist/index.html": '<!doctype html><body><script type="module" src="/page.js"></script>',
    });
    (await project.generate()).linkPackages();
    await Bun.build({ entrypoints: [project.path("page.js")], outdir: project.path("dist") });
    browser = await launchBrowser();
  });

  async function open(storage: object) {
    const server = await project.configure({ storage }).serveOn(undefined, { static: "dist" });
    const page = await (await browser.newContext()).newPage();
    await page.goto(server.url);
    return { server, page };
  }

  async function uploadAndShow(storage: object, name: string): Promise<void> {
    const { server, page } = await open(storage);
    await page.setInputFiles("input", {
      name,
      mimeType: "image/png",
      buffer: Buffer.from("<html>"),
    });
    expect(await page.textContent("output")).toBe("UNSUPPORTED_MEDIA_TYPE");
    const buffer = Buffer.concat([PNG, Buffer.alloc(3_000_000)]);
    await page.setInputFiles("input", { name, mimeType: "image/png", buffer });
    await page.waitForFunction((alt) => document.images[0]?.alt === alt, name);
    const size = await page.evaluate(async () => {
      const image = Object.assign(new Image(), { src: `${q.photoUrl({ id: 1 })}&fresh` });
      await image.decode();
      return [image.naturalWidth, image.naturalHeight, (await q.photoQuery({ id: 1 })).size];
    });
    expect(size).toEqual([2, 3, buffer.length]);
    const { loaded, total } = await page.evaluate(() => progress.at(-1));
    expect([loaded, total > buffer.length]).toEqual([total, true]);

    const outcomes = await page.evaluate(async () => {
      const photo = new File([new Uint8Array(11_000_000)], "big.png", { type: "image/png" });
      const stop = new AbortController();
      const send = (options) =>
        q.setPhotoQuery({ id: 2, photo }, options).catch((e) => e.name + e.code);
      return [
        await send({ headers: { "x-refuse": "before" }, onProgress() {} }),
        await send({ headers: { "x-refuse": "before" } }),
        await send({ signal: stop.signal, onProgress: () => stop.abort() }),
      ];
    });
    expect(outcomes).toEqual([
      "SquealErrorUNAUTHENTICATED",
      "SquealErrorUNAUTHENTICATED",
      "AbortError20",
    ]);
    await server.stop();
  }

  test("an image is uploaded to a folder, and shown", () => uploadAndShow({}, 'é "1" %22.png'));

  describeWith("seaweedfs")("with SeaweedFS", () => {
    test("an image is uploaded, and shown", async () =>
      uploadAndShow((await newBucket()).storage, "b.png"));
  });

  test("only a listed origin's page can show an image", async () => {
    const pages = [1, 2].map(() =>
      Bun.serve({ hostname: "127.0.0.1", port: 0, fetch: () => new Response("A page") }),
    );
    const server = await project
      .configure({ storage: {} })
      .serveOn(undefined, { origins: pages[0].url.origin });
    await upload(server, "setPhoto", { id: 3 }, { photo: png() });
    const page = await browser.newPage();
    const widths = [];
    for (const site of pages) {
      await page.goto(site.url.href);
      const width = await page.evaluate(async (src) => {
        const image = Object.assign(new Image(), { src });
        return image.decode().then(
          () => image.naturalWidth,
          () => 0,
        );
      }, `${server.url}/people/3/photo`);
      widths.push(width);
      void site.stop(true);
    }
    expect(widths).toEqual([2, 0]);
    await server.stop();
  });

  test("no upload runs script on the app's origin, and an SVG still shows", async () => {
    const { server, page } = await open({});
    for (const [type, text] of Object.entries(ACTIVE)) {
      const { data: id } = await upload(
        server,
        "addDocument",
        {},
        { content: new File([text], "a", { type }) },
      );
      const width = await page.evaluate(async (id) => {
        const src = q.documentUrl({ id });
        const load = (tag, properties) =>
          new Promise((done) => {
            const element = Object.assign(document.createElement(tag), { src }, properties);
            element.onload = element.onerror = () => done(element);
            document.body.append(element);
            // A download fires neither event.
            if (tag === "iframe") setTimeout(done, 300);
          });
        await Promise.all([load("iframe"), load("script"), load("script", { type: "module" })]);
        return (await load("img")).naturalWidth;
      }, id);
      expect(width).toBe(type === "image/svg+xml" ? 7 : 0);
    }
    expect(await page.evaluate(() => localStorage.getItem("ran"))).toBeNull();
    await server.stop();
  });
});
