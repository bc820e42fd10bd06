import { beforeAll, expect, test } from "bun:test";
import { launchBrowser } from "../support/browser.ts";
import { atEnd } from "../support/cleanup.ts";
import { scope } from "../support/databases.ts";
import { describeWith } from "../support/programs.ts";
import { Project, until } from "../support/project.ts";

// A preview deployment: the page is on another origin, which the server lists with a wildcard.

const PAGE = `
  import { QueryClient, QueryClientProvider } from "@tanstack/react-query";
  import { createElement } from "react";
  import { createRoot } from "react-dom/client";
  import * as q from "./q.squeal.ts";
  import { configureSqueal } from "./squeal.client.ts";

  // Each write waits until the test lets it go.
  const held = [];
  const reads = [];
  configureSqueal({
    url: new URLSearchParams(location.search).get("api"),
    async fetch(url, init) {
      if (init.method === "POST") await new Promise((release) => held.push(release));
      else reads.push(url);
      const response = await fetch(url, init);
      globalThis.total = response.headers.get("x-total");
      return response;
    },
  });
  function App() {
    const { data } = q.useTagsQuery();
    const paged = q.useTagsInfiniteQuery();
    const { mutateAsync } = q.useAddTagMutation({
      optimistic: ({ label }, update) =>
        update(q.tagsQueryOptions(), (tags) => [...tags, { tagId: 0, label: label + "?" }]),
    });
    globalThis.add = (label) => void mutateAsync({ label }).catch(() => undefined);
    globalThis.more = () => void paged.fetchNextPage();
    return [
      createElement("output", { key: 1, id: "tags" }, data?.map(({ label }) => label).join(" ")),
      createElement("output", { key: 2, id: "pages" }, paged.data?.pages.map((page) => page.length).join(" ")),
    ];
  }
  Object.assign(globalThis, { q, held, reads });
  const root = createRoot(document.body.appendChild(document.createElement("div")));
  root.render(createElement(QueryClientProvider, { client: new QueryClient() }, createElement(App)));`;

const files = {
  "package.json": { type: "module", dependencies: { "@tanstack/react-query": "5" } },
  "squeal.config.json": {
    client: { case: "camel", types: { date: "Date", timestamptz: "Date" } },
    scopes: { default: ["./total.js"] },
  },
  "total.js": scope("afterExecute({ rowCount }, ctx) { ctx.set('x-total', rowCount); }"),
  "schema.sql": `CREATE TABLE tag (tag_id serial PRIMARY KEY, label text NOT NULL CHECK (label !~ 'bad'));
    INSERT INTO tag (label) VALUES ('a');`,
  "page.js": PAGE,
  "q.squeal": `
    -- name: tags
    #after int = 0
    @page after=tag_id
    SELECT * FROM tag WHERE tag_id > {after} ORDER BY tag_id LIMIT 9;
    -- name: addTag :exec
    #label string
    INSERT INTO tag (label) VALUES ({label});
    -- name: times :one
    #day Date
    #at DateTime
    SELECT {day}::date::text AS day_text, {at}::timestamptz AS at, {at}::timestamptz::text AS at_text;
    -- name: long :one
    @live
    SELECT json_build_array(1234567890123456789) AS ids;`,
};

describeWith("chromium")("the client in a browser", () => {
  let open: unknown;

  beforeAll(async () => {
    const project = (await Project.generated(files)).linkPackages();
    const [script] = (await Bun.build({ entrypoints: [project.path("page.js")] })).outputs;
    const html = '<body><script type="module" src="/page.js"></script>';
    const site = Bun.serve({
      port: 0,
      hostname: "127.0.0.1",
      fetch: ({ url }) =>
        url.endsWith(".js")
          ? new Response(script)
          : new Response(html, { headers: { "content-type": "text/html" } }),
    });
    atEnd(() => site.stop(true));
    const server = await project.serveOn(undefined, {
      origins: [`http://pr-*.app.localhost:${site.port}`],
    });
    const context = await (await launchBrowser()).newContext({ timezoneId: "Europe/Berlin" });
    open = async (label = "pr-12") => {
      const page = await context.newPage();
      await page.goto(`http://${label}.app.localhost:${site.port}/?api=${server.url}`);
      return page;
    };
  });

  const untilShown = (page, id, text) =>
    until(async () => (await page.locator(`#${id}`).textContent()) === text, text);

  test("a wildcard allows one label, whose page reads the headers of scopes", async () => {
    const ask = async (label) =>
      (await open(label)).evaluate("q.tagsQuery().then(() => total, (error) => error.code)");
    const labels = ["pr-12", "pr-1.2", "main", "x.pr-12"];
    expect(await Promise.all(labels.map(ask))).toEqual(["1", "NETWORK", "NETWORK", "NETWORK"]);
  });

  test("each optimistic change is taken back by itself, and the server has the last word", async () => {
    const page = await open();
    await untilShown(page, "tags", "a");
    await page.evaluate("['bad1', 'b', 'bad2'].forEach(add)");
    await untilShown(page, "tags", "a bad1? b? bad2?");
    await until(() => page.evaluate("held.length === 3"));
    await page.evaluate("held[0]()");
    await untilShown(page, "tags", "a b? bad2?");
    await page.evaluate("held[1]()");
    // The other read of that table is fetched at once, and this one only after its last change.
    await untilShown(page, "pages", "2");
    expect(await page.locator("#tags").textContent()).toBe("a b? bad2?");
    await page.evaluate("held[2]()");
    await untilShown(page, "tags", "a b");
    await page.evaluate("more()");
    await untilShown(page, "pages", "2 0");
    expect(await page.evaluate("reads.length")).toBe(5);
  });

  test("values arrive whole, or fail", async () => {
    const page = await open();
    const times = `(async () => {
      const day = new Date(2024, 4, 31);
      const { at } = await q.timesQuery({ day, at: "2024-05-31T23:59:59.999999Z" });
      const { dayText, atText } = await q.timesQuery({ day, at });
      return [dayText, atText];
    })()`;
    expect(await page.evaluate(times)).toEqual(["2024-05-31", "2024-05-31 23:59:59.999999+00"]);
    const live = "new Promise((done) => q.longLive({}, done, { onError: (e) => done(e.message) }))";
    expect(await page.evaluate(live)).toStartWith("long/ids/0: 1234567890123456789 does not fit");
  });
});
