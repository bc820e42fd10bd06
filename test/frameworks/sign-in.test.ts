import { beforeAll, expect, test } from "bun:test";
import { freePort } from "../../scripts/free-port.ts";
import { keepPicture, launchBrowser } from "../support/browser.ts";
import { startMailpit } from "../support/mailpit.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { until } from "../support/project.ts";
import { PNG } from "../support/uploads.ts";
import { tool } from "./app.ts";
import { addNote, PASSWORD, press, signUp, startFromTemplate, startTool } from "./starter.ts";

/** An OpenID provider that knows one account, and signs it in at a click. */
const PROVIDER = `import Provider from "oidc-provider";
const { OIDC_ISSUER, OIDC_CLIENT_ID, OIDC_CLIENT_SECRET, BETTER_AUTH_URL } = process.env;
const provider = new Provider(OIDC_ISSUER, {
  clients: [{
    client_id: OIDC_CLIENT_ID,
    client_secret: OIDC_CLIENT_SECRET,
    token_endpoint_auth_method: "client_secret_post",
    redirect_uris: [BETTER_AUTH_URL + "/api/auth/callback/oidc"],
  }],
  features: { devInteractions: { enabled: false } },
  claims: { email: ["email", "email_verified"], profile: ["name"] },
  findAccount: (_, accountId) => ({
    accountId,
    claims: () => ({ sub: accountId, name: "Badger", email: "badger@example.com", email_verified: true }),
  }),
});
provider.use(async (ctx, next) => {
  if (!ctx.path.startsWith("/interaction/")) return next();
  if (ctx.method === "GET") return (ctx.body = '<form method="post"><button>Allow</button></form>');
  const grant = new provider.Grant({ accountId: "badger", clientId: OIDC_CLIENT_ID });
  grant.addOIDCScope("openid email profile");
  const result = { login: { accountId: "badger" }, consent: { grantId: await grant.save() } };
  ctx.redirect(await provider.interactionResult(ctx.req, ctx.res, result));
});
provider.listen(new URL(OIDC_ISSUER).port, "127.0.0.1", () => console.log("Listening"));`;

/** The time that docs/guides/sign-in.md states. */
const REVOKED_WITHIN_MS = 5000;

describeWith(
  "frameworks",
  "node",
  "chromium",
  "mailpit",
  POSTGRES,
)("a template's sign-in", () => {
  const port = freePort();
  // The provider is on 127.0.0.1, which to a browser is another site.
  const url = `http://localhost:${port}`;
  let [project, database, mail, env, server, browser] = [];
  let callers = 0;

  /** Each caller comes through the trusted proxy from an address of its own. */
  const newCaller = () => ({ "x-forwarded-for": `192.0.2.${++callers}` });
  const serve = (options) => project.serve({ args: ["--config", "deploy"], env, ...options });

  async function openPage(address = url) {
    const page = await browser.newPage({ extraHTTPHeaders: newCaller() });
    await page.goto(address);
    return page;
  }

  async function createSession(name) {
    const account = { name, email: `${name}@example.com`, password: PASSWORD };
    const { headers } = await server.post("/api/auth/sign-up/email", account, {
      headers: newCaller(),
    });
    return {
      headers: {
        cookie: headers.get("set-cookie").split(";")[0],
        origin: url,
        host: new URL(url).host,
      },
    };
  }

  function subscribe({ headers: { cookie } }) {
    const messages = [];
    const socket = new WebSocket(`${server.url.replace("http", "ws")}/live`, {
      headers: { cookie },
    });
    socket.onopen = () => socket.send(JSON.stringify({ id: 1, hash: server.hashOf("listNotes") }));
    socket.onmessage = ({ data }) => messages.push(JSON.parse(data));
    return until(() => messages.length > 0 && messages);
  }

  beforeAll(async () => {
    [project, database, mail, browser] = await Promise.all([
      startFromTemplate("react"),
      newDatabase(),
      startMailpit(),
      launchBrowser(),
    ]);
    env = {
      DATABASE_URL: database.url,
      BETTER_AUTH_URL: url,
      BETTER_AUTH_SECRET: crypto.randomUUID() + crypto.randomUUID(),
      TRUSTED_PROXY: "127.0.0.1",
      SMTP_URL: `smtp://127.0.0.1:${mail.smtpPort}`,
      OIDC_NAME: "Riverbank",
      OIDC_ISSUER: `http://127.0.0.1:${freePort()}`,
      OIDC_CLIENT_ID: "notes",
      OIDC_CLIENT_SECRET: crypto.randomUUID(),
    };
    project.write({ "provider.mjs": PROVIDER });
    await startTool(project, ["node", "provider.mjs"], env).waitFor(/Listening/);
    await tool(project, ["npm", "run", "build"]);
    expect(await project.run(["migrate", "--config", "deploy"], { env })).toMatchObject({
      code: 0,
    });
    server = await serve({ port });
  });

  test("a mailed link resets the password, and ends the old sessions", async () => {
    const old = await openPage();
    await signUp(old, "Otter");
    await addNote(old, "Find a flat stone, and keep it for opening mussels");
    await addNote(old, "The view from the holt", PNG);
    const page = await openPage();
    await page.getByRole("button", { name: "Continue with Riverbank" }).waitFor();
    for (const [colorScheme, width] of process.env.SCREENSHOTS
      ? [
          ["light", 1000],
          ["dark", 1000],
          ["light", 360],
          ["dark", 360],
        ]
      : []) {
      for (const [name, shown] of Object.entries({ notes: old, "sign-in": page })) {
        await shown.emulateMedia({ colorScheme });
        await shown.setViewportSize({ width, height: 800 });
        await keepPicture(shown, `starter-${name}-${colorScheme}-${width}`);
      }
    }

    await press(page, "Forgot your password?");
    await page.getByLabel("Email").fill("otter@example.com");
    await press(page, "Send the link");
    const { to, text } = await mail.readLatest();
    expect(to).toBe("otter@example.com");
    await page.goto(/http\S+/.exec(text)[0]);
    await page.getByRole("heading", { name: "Choose a new password" }).waitFor();
    await page.getByLabel("Password").fill("a round white pebble");
    await press(page, "Save the password");
    await old.getByRole("heading", { name: "Welcome back" }).waitFor();

    await page.getByLabel("Email").fill("otter@example.com");
    await page.getByLabel("Password").fill(PASSWORD);
    await press(page, "Sign in");
    await page.getByText("Invalid email or password").waitFor();
    await page.getByLabel("Password").fill("a round white pebble");
    await press(page, "Sign in");
    await page.getByText("Find a flat stone").waitFor();
  });

  test("an OpenID provider signs a user in", async () => {
    const page = await openPage();
    await press(page, "Continue with Riverbank");
    await press(page, "Allow");
    await addNote(page, "Dig a sett");
    const rows = await database.sql`
      SELECT "providerId" FROM account JOIN note ON owner = "userId" WHERE body = 'Dig a sett'`;
    expect([...rows]).toEqual([{ providerId: "oidc" }]);
  });

  test("only the OAuth callback takes cookies from another site", async () => {
    const { cookie } = (await createSession("stoat")).headers;
    const init = { headers: { cookie, "sec-fetch-site": "cross-site" }, redirect: "manual" };
    expect((await server.send("/api/auth/get-session", init)).status).toBe(403);
    expect((await server.post("/api/auth/sign-out", {}, init)).status).toBe(403);
    const callback = await server.send("/api/auth/callback/oidc?code=x&state=y", init);
    expect(callback.headers.get("location")).toStartWith("/?error=");
  });

  test("signing out closes the socket, and stops the session at once", async () => {
    const page = await openPage();
    const opened = page.waitForEvent("websocket");
    await signUp(page, "Heron");
    const socket = await opened;
    await addNote(page, "Stand very still");
    const [{ name, value }] = await page.context().cookies();
    const session = { headers: { cookie: `${name}=${value}` } };
    expect(await server.outcome("listNotes", {}, session)).toBe("200 OK");
    const messages = await subscribe(session);

    await press(page, "Sign out");
    await page.getByRole("heading", { name: "Welcome back" }).waitFor();
    expect(await server.outcome("listNotes", {}, session)).toBe("401 UNAUTHENTICATED");
    await until(() => socket.isClosed() && messages.at(-1).status === 401);
  });

  test("a session that is deleted elsewhere stops within the stated time", async () => {
    const [session, neighbour] = [await createSession("vole"), await createSession("newt")];
    const messages = await subscribe(session);
    await database.sql`DELETE FROM session USING "user" u WHERE u.id = "userId" AND name = 'vole'`;
    const stated = Bun.sleep(REVOKED_WITHIN_MS);
    await database.sql`INSERT INTO note (owner, body) SELECT id, 'Late' FROM "user" WHERE name = 'vole'`;

    expect(await server.outcome("addNote", { body: "Nibble" }, session)).toBe(
      "401 UNAUTHENTICATED",
    );
    await server.data("addNote", { body: "Swim" }, neighbour);
    await until(() => messages.length > 1);
    expect(messages).toMatchObject([{ data: [] }, { status: 401 }]);
    await stated;
    expect(await server.outcome("listNotes", {}, session)).toBe("401 UNAUTHENTICATED");
  });

  test("attempts are limited by the caller's real address", async () => {
    const tryFourTimes = async (target, listHeaders) => {
      const statuses = [];
      const account = { email: "nobody@example.com", password: PASSWORD };
      for (const _ of [1, 2, 3, 4])
        statuses.push(
          (await target.post("/api/auth/sign-in/email", account, { headers: listHeaders() }))
            .status,
        );
      return statuses;
    };
    const one = newCaller();
    expect(await tryFourTimes(server, () => one)).toEqual([401, 401, 401, 429]);
    expect(await tryFourTimes(server, newCaller)).toEqual([401, 401, 401, 401]);

    const direct = await serve({ env: { ...env, TRUSTED_PROXY: undefined } });
    const claimAddress = () => ({ ...newCaller(), "x-caller-address": `192.0.2.${callers}` });
    expect(await tryFourTimes(direct, claimAddress)).toEqual([401, 401, 401, 429]);
  });

  test("a server with no secret does not start", async () => {
    await expect(serve({ env: { DATABASE_URL: database.url } })).rejects.toThrow(
      "BETTER_AUTH_SECRET is not set",
    );
  });
});
