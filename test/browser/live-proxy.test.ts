import { beforeAll, expect, test } from "bun:test";
import { launchBrowser } from "../support/browser.ts";
import { openPage, signInByFetch, startLiveApp } from "../support/live-page.ts";
import { startNginx, UPGRADE } from "../support/nginx.ts";
import { POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";

/** Runs in a page. */
const opens = (url) =>
  new Promise((resolve) => {
    const socket = new WebSocket(url);
    socket.onopen = () => resolve(true);
    socket.onclose = () => resolve(false);
  });

describeWith(
  POSTGRES,
  "nginx",
  "chromium",
)("a socket behind nginx, which replaces Host", () => {
  let server: unknown;
  let browser: unknown;
  let pageLocation: string;
  let url: string;
  let otherPort: string;

  beforeAll(async () => {
    ({ server, pageLocation } = await startLiveApp());
    ({ url } = await startNginx(
      `${pageLocation} location / { proxy_pass ${server.url}; ${UPGRADE} }`,
    ));
    ({ url: otherPort } = await startNginx(
      `${pageLocation} location / { proxy_pass ${server.url}; }`,
    ));
    browser = await launchBrowser();
  });

  async function signedInPage(base) {
    const page = await openPage(await browser.newContext(), base);
    await signInByFetch(page, server, "ann");
    return page;
  }

  test("opens for its own page with no setting, and follows a sign-in", async () => {
    const page = await signedInPage(url);
    await page.evaluate('watch("first")');
    await page.untilSeen("first", 1);
    await signInByFetch(page, server, "bob");
    await page.evaluate('watch("second")');
    expect([await page.untilSeen("second", 1), await page.untilSeen("first", 2)]).toEqual([
      ["bob 0"],
      ["ann 0", "bob 0"],
    ]);
  });

  test("is refused to another origin, whose hook shows an error, even with the own page's proof", async () => {
    const own = await signedInPage(url);
    await own.evaluate('watch("first")');
    await own.untilSeen("first", 1);
    const proven = own.sockets.at(-1);
    expect(await own.evaluate(opens, proven)).toBe(true);
    for (const origin of [otherPort, otherPort.replace("127.0.0.1", "localhost")]) {
      const foreign = await openPage(own.context(), origin);
      expect(await foreign.evaluate(opens, proven)).toBe(false);
      await foreign.evaluate(`squeal.configureSqueal({ url: "${url}" }); show("useMineLive")`);
      await foreign.untilShown("useMineLive", "NETWORK");
    }
  });

  test("a proof that a program got for another origin opens no socket with the user's cookies", async () => {
    const foreign = await openPage((await signedInPage(url)).context(), otherPort);
    const asked = await server.post("/live?proof", "", {
      headers: { origin: otherPort, "sec-fetch-site": "same-origin" },
    });
    // A page on another port of the same host can set any cookie.
    const nonce = asked.headers.get("set-cookie").split(";")[0];
    expect(
      await foreign.evaluate(`document.cookie = "${nonce}; Path=/; Secure"; document.cookie`),
    ).toBe(nonce);
    expect(
      await foreign.evaluate(opens, `${url.replace("http", "ws")}/live?proof=${asked.proof}`),
    ).toBe(false);
  });

  test("with no Upgrade passed on, the hook shows an error", async () => {
    const page = await signedInPage(otherPort);
    await page.evaluate('show("useMineLive")');
    await page.untilShown("useMineLive", "NETWORK");
  });
});
