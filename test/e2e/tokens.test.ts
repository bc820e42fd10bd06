import { afterAll, beforeAll, expect, test } from "bun:test";
import { CompactSign, exportJWK, generateKeyPair } from "jose";
import { scope } from "../support/databases.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project, until } from "../support/project.ts";

const SECRET = "a secret of at least thirty-two bytes";
const BIG = "9007199254740993";
const bytes = (text) => new TextEncoder().encode(text);
const bearer = (token) => ({ headers: { authorization: `Bearer ${token}` } });
const signText = (json, key = bytes(SECRET), header = { alg: "HS256" }) =>
  new CompactSign(bytes(json)).setProtectedHeader(header).sign(key);
const sign = (claims, ...rest) =>
  signText(JSON.stringify({ iss: "us", aud: "app", ...claims }), ...rest);
/** `members` is JSON text, since a JavaScript number would round it. */
const withMembers = async (members) =>
  bearer(await signText(`{"iss":"us","aud":"app",${members}}`));

const JWT = {
  secret: [SECRET, "the secret from before the last rotation"],
  issuer: "us",
  audience: "app",
  cookie: "session",
  provide: {
    uid: "uid",
    profile: "app.profile",
    balance: "app.balance",
    teams: "teams",
    small: "uid",
  },
  roles: ["token_user"],
  anonymousRole: "token_guest",
};

const files = {
  "squeal.config.json": {
    scopes: { default: ["@squeal/jwt"], echo: ["./echo.js"] },
    providedVariables: {
      uid: "bigint?",
      profile: "json?",
      balance: "decimal?",
      teams: "bigint[]?",
      small: "int?",
    },
    jwt: JWT,
  },
  "echo.js": scope("beforeExecute(_, ctx) { ctx.set('x-uid', ctx.state.claims.uid); }"),
  "q.squeal": `
    -- name: closed
    SELECT 1;
    -- name: open :one
    @public
    SELECT current_user::text AS role, current_setting('request.jwt.claims') AS claims, {uid} AS uid;
    -- name: exact :one
    @echo
    SELECT current_setting('request.jwt.claims')::jsonb ->> 'uid' AS policy, {uid} AS uid,
      {profile}::jsonb::text AS profile, {balance} AS balance, {teams} AS teams;
    -- name: small
    SELECT {small} AS id;
    -- name: onlyBig
    @requireClaim uid=${BIG}
    SELECT 1;
    -- name: byScope
    @requireClaim scope=read:posts
    SELECT 1;
    -- name: byScp
    @requireClaim scp=read:posts
    SELECT 1;
    -- name: byGroup
    @requireClaim group=admin
    SELECT 1;`,
};

describeWith(POSTGRES)("tokens as providers issue them", () => {
  let server: unknown;
  let url: string;
  beforeAll(async () => {
    ({ url } = await newDatabase(
      "CREATE ROLE token_user; CREATE ROLE token_guest; CREATE ROLE anon",
    ));
    server = await (await Project.generated(files)).serveOn(url);
  });

  test.each([
    { role: "anon" },
    { role: "anon", iss: "supabase" },
    { role: "token_guest", sub: "1" },
  ])("the key %j counts as no token", async (claims) => {
    const key = bearer(await sign({ ...claims, uid: 1 }));
    expect(await server.data("open", {}, key)).toEqual(await server.data("open"));
    expect(await server.outcome("closed", {}, key)).toBe("401 UNAUTHENTICATED");
    const headers = {
      ...key.headers,
      cookie: `session=${await sign({ role: "token_user", uid: 7 })}`,
    };
    expect(await server.data("open", {}, { headers })).toMatchObject({
      role: "token_user",
      uid: "7",
    });
  });

  test.each([
    [{ roles: undefined, anonymousRole: undefined }, { sub: "1" }],
    [{ roles: ["anon", "token_user"], anonymousRole: undefined }, { role: "token_user" }],
    [{ roles: ["token_guest"] }, { role: "token_guest", sub: "1" }],
  ])("with %j, the anon key opens only @public queries, and %j signs in", async (jwt, claims) => {
    const queries = { "q.squeal": "-- name: closed\nSELECT 1;\n-- name: open\n@public\nSELECT 2;" };
    const project = await Project.generated({ ...files, ...queries });
    const other = await project.configure({ jwt: { ...JWT, ...jwt } }).serveOn(url);
    const key = bearer(await sign({ role: "anon" }));
    expect(await other.outcome("closed", {}, key)).toBe("401 UNAUTHENTICATED");
    expect(await other.outcome("open", {}, key)).toBe("200 OK");
    expect(await other.outcome("closed", {}, bearer(await sign(claims)))).toBe("200 OK");
    await other.stop();
  });

  test("a long number keeps its digits in policies, variables and scopes", async () => {
    const token = await withMembers(
      `"uid":${BIG},"teams":[1,-${BIG}],"app":{"profile":{"id":${BIG}},"balance":0.12345678901234567890}`,
    );
    for (const _ of ["verified", "remembered"]) {
      const { data, headers } = await server.call("exact", {}, token);
      expect(data).toEqual({
        policy: BIG,
        uid: BIG,
        profile: `{"id": ${BIG}}`,
        balance: "0.12345678901234567890",
        teams: ["1", `-${BIG}`],
      });
      expect(headers.get("x-uid")).toBe(BIG);
    }
    expect(await server.outcome("small", {}, token)).toBe("403 SCOPE_REJECTED");
    expect(await server.outcome("onlyBig", {}, token)).toBe("200 OK");
    expect(await server.outcome("onlyBig", {}, await withMembers('"uid":9007199254740992'))).toBe(
      "403 SCOPE_REJECTED",
    );
  });

  test.each([
    ["byScope", { scope: "openid read:posts" }, 200],
    ["byScope", { scope: "openid read:posts:own" }, 403],
    ["byScp", { scp: "read:posts  openid" }, 200],
    ["byScp", { scp: ["openid", "read:posts"] }, 200],
    ["byGroup", { group: "not admin" }, 403],
  ])("%s with %j gives %d", async (name, claims, status) =>
    expect((await server.call(name, {}, bearer(await sign(claims)))).status).toBe(status),
  );

  test.each([
    ["expired", () => sign({ exp: 1 })],
    ["not valid yet", () => sign({ nbf: 4e9 })],
    ["jwt.issuer", () => sign({ iss: "elsewhere" })],
    ["jwt.audience", () => sign({ aud: "elsewhere" })],
    ["signature", () => sign({}, bytes(SECRET.toUpperCase()))],
    ["jwt.algorithms", () => sign({}, bytes(SECRET), { alg: "HS512" })],
    ["malformed", () => "rubbish-token"],
  ])("the log says %j, and the caller is not told", async (reason, make) => {
    const token = await make();
    const { error, text } = await server.call("closed", {}, bearer(token));
    expect((await server.logOf(error.requestId)).error).toContain(reason);
    expect(text).not.toContain(reason);
    expect(await server.outcome("open", {}, bearer(token))).toBe("200 OK");
    await server.waitFor(new RegExp(`counted as none: .*${reason}`));
    expect(server.output).not.toContain(token);
  });
});

describeWith(POSTGRES)("a key set", () => {
  let answer: () => Response;
  let fetches = 0;
  const issuer = Bun.serve({
    port: 0,
    hostname: "127.0.0.1",
    fetch() {
      fetches++;
      return answer();
    },
  });
  afterAll(() => issuer.stop(true));

  const serve = async (jwt, args = []) => {
    const config = {
      scopes: { default: ["@squeal/jwt"] },
      jwt: { jwksUrl: `${issuer.url}keys?k=api-key`, ...jwt },
    };
    const project = await Project.generated({
      "squeal.config.json": config,
      "q.squeal": "SELECT 1",
    });
    return project.serveOn((await newDatabase()).url, {}, { args });
  };

  test.each([
    ["status 502", () => new Response("", { status: 502 })],
    ["not a JSON Web Key Set", () => new Response("<html>")],
    ["not a JSON Web Key Set", () => Response.json({ keys: 1 })],
  ])("that fails with %j is not fetched for every request", async (reason, failure) => {
    const { publicKey, privateKey } = await generateKeyPair("ES256");
    const token = bearer(await sign({}, privateKey, { alg: "ES256" }));
    const server = await serve({ audience: "app" });
    [answer, fetches] = [failure, 0];
    for (let count = 0; count < 30; count++)
      expect(await server.outcome("q", {}, token)).toBe("503 UNAVAILABLE");
    expect(fetches).toBeLessThan(10);
    const { error } = await server.call("q", {}, token);
    expect((await server.logOf(error.requestId)).error).toContain(reason);
    expect(server.output).not.toMatch(/api-key|no jwt\.audience/);

    const key = await exportJWK(publicKey);
    answer = () => Response.json({ keys: [key] });
    await until(async () => (await server.outcome("q", {}, token)) === "200 OK");
    await server.stop();
  });

  test.each(["1", "2"])(
    "with no audience or issuer is warned of once, with %s workers",
    async (workers) => {
      const server = await serve({}, ["--workers", workers]);
      expect(server.output.match(/"warn".*no jwt\.audience or jwt\.issuer/g)).toHaveLength(1);
      await server.stop();
    },
  );
});
