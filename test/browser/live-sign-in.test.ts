import { afterEach, beforeAll, beforeEach, expect, test } from "bun:test";
import { launchBrowser } from "../support/browser.ts";
import { openPage, signInByFetch, startLiveApp } from "../support/live-page.ts";
import { startNginx, UPGRADE } from "../support/nginx.ts";
import { POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";

describeWith(
  POSTGRES,
  "nginx",
  "chromium",
)("live queries when an HttpOnly cookie changes", () => {
  let server: unknown;
  let browser: unknown;
  let page: unknown;
  let url: string;
  const signIn = (name) => signInByFetch(page, server, name);
  const edit = (owner, body) => server.data("edit", { owner, body });

  beforeAll(async () => {
    const app = await startLiveApp();
    const proxy = `proxy_pass ${app.server.url}; ${UPGRADE} proxy_set_header Host $http_host;`;
    ({ url } = await startNginx(`${app.pageLocation}
      location / { ${proxy} }
      location /rolling/ { rewrite ^/rolling(.*) $1 break; ${proxy} add_header Set-Cookie "lb=$request_id; Path=/"; }`));
    [server, browser] = [app.server, await launchBrowser()];
  });
  beforeEach(async () => {
    await Promise.all([edit("ann", "ann 0"), edit("bob", "bob 0")]);
    page = await openPage(await browser.newContext(), url);
    await signIn("ann");
  });
  afterEach(() => page.context().close());

  async function watchFirst(name = "mine") {
    await page.evaluate(`watch("first", "${name}")`);
    expect(await page.untilSeen("first", 1)).toEqual(["ann 0"]);
  }

  const ways = {
    "the client": () => page.evaluate('q.signInQuery({ name: "bob" })'),
    "a plain fetch": () => signIn("bob"),
    "another tab": async () => signInByFetch(await openPage(page.context(), url), server, "bob"),
  };
  for (const [way, switchUser] of Object.entries(ways)) {
    test.each(["mine", "raw"])(
      `%s: after a sign-in by ${way}, every subscription is the new user's`,
      async (name) => {
        await watchFirst(name);
        await switchUser();
        await page.evaluate(`watch("second", "${name}")`);
        expect(await page.untilSeen("second", 1)).toEqual(["bob 0"]);
        expect(await page.untilSeen("first", 2)).toEqual(["ann 0", "bob 0"]);
      },
    );
  }

  test("after a sign-out, a new subscription is refused", async () => {
    await watchFirst();
    await signIn("");
    await page.evaluate('watch("second")');
    expect(await page.untilSeen("second", 1)).toEqual(["UNAUTHENTICATED"]);
  });

  test("after a sign-out, a push for the old user is not passed on", async () => {
    await watchFirst();
    await signIn("");
    await edit("ann", "ann 1");
    expect(await page.untilSeen("first", 2)).toEqual(["ann 0", "UNAUTHENTICATED"]);
  });

  test("a socket that was opened signed out serves the user who then signs in", async () => {
    await signIn("");
    await watchFirst("open");
    await signIn("bob");
    await page.evaluate('watch("second")');
    expect(await page.untilSeen("second", 1)).toEqual(["bob 0"]);
  });

  test("an idle subscription follows the client's own sign-in, and another's when the tab gets the focus", async () => {
    await watchFirst();
    await page.evaluate('q.signInQuery({ name: "bob" })');
    await page.untilSeen("first", 2);
    await signIn("ann");
    await page.evaluate('dispatchEvent(new Event("focus"))');
    expect(await page.untilSeen("first", 3)).toEqual(["ann 0", "bob 0", "ann 0"]);
  });

  test("a cookie that no scope reads keeps the socket, and a query that reads none costs no request", async () => {
    await watchFirst("open");
    await edit("ann", "ann 1");
    await page.untilSeen("first", 2);
    expect(page.checks).toEqual([]);
    await page.evaluate('document.cookie = "visits=2; Path=/"; watch("second")');
    expect([await page.untilSeen("second", 1), page.sockets.length]).toEqual([["ann 1"], 1]);
  });

  test("results arrive though a cookie changes with every response", async () => {
    await page.evaluate('squeal.configureSqueal({ url: "/rolling" })');
    await watchFirst("raw");
    await edit("ann", "ann 1");
    expect(await page.untilSeen("first", 2)).toEqual(["ann 0", "ann 1"]);
  });

  test("resetSqueal drops Squeal's cached results and no others, and revives a refused hook", async () => {
    await page.evaluate(
      'queryClient.setQueryData(["own"], 1); show("useMineQuery"); show("useMineLive")',
    );
    for (const [name, shown] of [
      ["ann", "ann 0"],
      ["bob", "bob 0"],
      ["", "UNAUTHENTICATED"],
      ["ann", "ann 0"],
    ]) {
      await signIn(name);
      const cached =
        "[q.mineQueryOptions().queryKey, ['own']].map((key) => queryClient.getQueryData(key) ?? null)";
      expect(await page.evaluate(`squeal.resetSqueal(); ${cached}`)).toEqual([null, 1]);
      await Promise.all([
        page.untilShown("useMineQuery", shown),
        page.untilShown("useMineLive", shown),
      ]);
    }
  });
});
