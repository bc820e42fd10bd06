import { scope } from "./databases.ts";
import { newDatabase } from "./postgres.ts";
import { Project, until } from "./project.ts";

const SCHEMA = `
  CREATE TABLE note (owner text PRIMARY KEY, body text NOT NULL);
  INSERT INTO note VALUES ('ann', 'ann 0'), ('bob', 'bob 0');`;

/**
 * Gives a test `watch`, whose results and errors gather in `seen`, and `show`, which renders a
 * hook.
 */
const PAGE = `
  import { QueryClient, QueryClientProvider } from "@tanstack/react-query";
  import { createElement } from "react";
  import { createRoot } from "react-dom/client";
  import * as q from "./q.squeal.ts";
  import * as squeal from "./squeal.client.ts";

  const queryClient = new QueryClient({ defaultOptions: { queries: { staleTime: Infinity } } });
  const seen = {};
  function watch(label, name = "mine") {
    seen[label] = [];
    q[name + "Live"]({}, (data) => seen[label].push(data), { onError: (error) => seen[label].push(error.code) });
  }
  function show(hook) {
    const Hook = () => {
      const { data, error } = q[hook]();
      return createElement("output", { id: hook }, error?.code ?? data ?? "pending");
    };
    const root = createRoot(document.body.appendChild(document.createElement("div")));
    root.render(createElement(QueryClientProvider, { client: queryClient }, createElement(Hook)));
  }
  Object.assign(globalThis, { q, squeal, queryClient, seen, watch, show });`;

const files = {
  "squeal.config.json": {
    scopes: { user: ["./user.js"], raw: ["./raw.js"], session: ["./session.js"] },
    providedVariables: { user: "string" },
  },
  "package.json": { type: "module", dependencies: { "@tanstack/react-query": "5" } },
  "schema.sql": SCHEMA,
  "page.js": PAGE,
  "user.js": scope(`beforeExecute({ variables }, ctx) {
    variables.user = ctx.cookies.get("session");
    ctx.assert(variables.user, 401);
  }`),
  "raw.js": scope(`beforeExecute({ variables }, ctx) {
    variables.user = /session=(\\w+)/.exec(ctx.headers.cookie)?.[1] ?? "";
  }`),
  "session.js": scope(
    `afterExecute({ variables }, ctx) { ctx.cookies.set("session", variables.name || null); }`,
  ),
  "q.squeal": `
    -- name: mine :one :pluck
    @live
    @user
    SELECT body FROM note WHERE owner = {user};
    -- name: raw :one :pluck
    @live
    @raw
    SELECT body FROM note WHERE owner = {user};
    -- name: open :one :pluck
    @live
    SELECT body FROM note WHERE owner = 'ann';
    -- name: signIn :exec
    #name string
    @session
    UPDATE note SET body = body WHERE false AND owner = {name};
    -- name: edit :exec
    #owner string
    #body string
    UPDATE note SET body = {body} WHERE owner = {owner};`,
};

/** A server on real Postgres with cookie sign-in, and the nginx locations that serve its page. */
export async function startLiveApp() {
  const project = (await Project.generated(files)).linkPackages();
  await Bun.build({ entrypoints: [project.path("page.js")], outdir: project.path("public") });
  project.write({
    "public/index.html": '<body><script type="module" src="/app/page.js"></script>',
  });
  const server = await project.serveOn((await newDatabase(SCHEMA)).url);
  const pageLocation = `location /app/ {
    alias ${project.path("public")}/;
    types { text/html html; text/javascript js; }
  }`;
  return { server, pageLocation };
}

export async function openPage(context, url) {
  const page = await context.newPage();
  const [sockets, checks] = [[], []];
  page.on("websocket", (socket) => sockets.push(socket.url()));
  page.on("request", (request) => request.url().includes("/live?") && checks.push(request.url()));
  await page.goto(`${url}/app/`);
  const seen = (label) => page.evaluate(`seen.${label}`);
  return Object.assign(page, {
    sockets,
    checks,
    seen,
    untilSeen: (label, count) =>
      until(async () => (await seen(label)).length >= count && seen(label), label),
    untilShown: (hook, text) => page.locator(`#${hook}`).filter({ hasText: text }).waitFor(),
  });
}

/** Signs in, or with "" out, by a request that the generated client knows nothing of. */
export function signInByFetch(page, server, name) {
  const body = JSON.stringify({ variables: { name } });
  const init = { method: "POST", headers: { "content-type": "application/json" }, body };
  return page.evaluate(
    `fetch("/q/${server.hashOf("signIn")}", ${JSON.stringify(init)}).then(({ ok }) => ok)`,
  );
}
