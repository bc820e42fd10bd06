import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from "jose";
import { onBothDatabases, scope } from "../support/databases.ts";
import { Project, until } from "../support/project.ts";

const SECRET = "a secret of at least thirty-two bytes";
const OLD_SECRET = "the secret from before the last rotation";
const bytes = (text) => new TextEncoder().encode(text);
const bearer = (token) => ({ headers: { authorization: `Bearer ${token}` } });
const CLAIMS = { sub: "1", role: "auth_member", iss: "issuer", aud: "app", exp: 4e9 };
const sign = (claims = {}, key = bytes(SECRET), header = { alg: "HS256" }) =>
  new SignJWT({ ...CLAIMS, ...claims }).setProtectedHeader(header).sign(key);

const files = {
  "schema.sql": `
    CREATE ROLE auth_member; CREATE ROLE auth_anon;
    CREATE TABLE note (id int PRIMARY KEY, owner int NOT NULL, body text NOT NULL);
    INSERT INTO note VALUES (1, 1, 'first'), (2, 2, 'second');
    ALTER TABLE note ENABLE ROW LEVEL SECURITY;
    CREATE POLICY own ON note USING (owner = (current_setting('request.jwt.claims')::json ->> 'sub')::int);
    GRANT ALL ON note TO auth_member;
    CREATE FUNCTION linger() RETURNS text LANGUAGE sql STABLE AS $$ SELECT set_config('app.left', 'behind', false) $$;`,
  "squeal.config.json": {
    scopes: { default: ["@squeal/jwt"], plain: ["./plain.js"] },
    providedVariables: { userId: "int" },
    jwt: {
      secret: [SECRET, OLD_SECRET],
      issuer: "issuer",
      audience: "app",
      cookie: "session",
      provide: { userId: "sub" },
      roles: ["auth_member"],
      anonymousRole: "auth_anon",
    },
  },
  "plain.js": scope(
    "beforeExecute(event, ctx) { event.role = ctx.get('x-role') || undefined; event.settings = {}; }",
  ),
  "q.squeal": `
    -- name: me :one :pluck
    SELECT {userId};
    -- name: notes :pluck
    SELECT body FROM note;
    -- name: edit
    #id int
    @expectRows 1
    UPDATE note SET body = body WHERE id = {id};
    -- name: plant
    INSERT INTO note VALUES (3, 2, 'planted');
    -- name: admin
    @requireClaim app.groups=admin
    @requireClaim verified
    SELECT 1;
    -- name: open :one :pluck
    @public
    SELECT current_user;
    -- name: openNotes
    @public
    SELECT * FROM note;
    -- name: openMe
    @public
    SELECT {userId} AS id;
    -- name: limited
    @rateLimit 2/1h
    SELECT 2;
    -- name: lingerInRead :exec
    @public
    @plain
    SELECT linger();
    -- name: lingerInWrite :exec
    UPDATE note SET body = body WHERE linger() <> '';
    -- name: session :one :pluck
    @public
    @plain
    SELECT concat(current_user, current_setting('request.jwt.claims', true), current_setting('app.left', true));`,
};

onBothDatabases("tokens and row-level security", files, (serve) => {
  let server: unknown;
  beforeAll(async () => {
    server = await serve({ poolSize: 1 });
  });

  test("a valid token provides variables, from a header or a cookie, under either secret", async () => {
    expect(await server.data("me", {}, bearer(await sign({ sub: "7" })))).toBe(7);
    expect(
      await server.data(
        "me",
        {},
        { headers: { cookie: `session=${await sign({}, bytes(OLD_SECRET))}` } },
      ),
    ).toBe(1);
  });

  test.each([
    ["no token", () => ""],
    ["rubbish", () => "a.b.c"],
    ["an expired token", () => sign({ exp: 1 })],
    ["a token from the future", () => sign({ nbf: 4e9 })],
    ["an unsigned token", () => new UnsecuredJWT(CLAIMS).encode()],
    ["another secret", () => sign({}, bytes(SECRET.toUpperCase()))],
    ["another algorithm", () => sign({}, bytes(SECRET), { alg: "HS512" })],
    ["another issuer", () => sign({ iss: "other" })],
    ["another audience", () => sign({ aud: "other" })],
  ])("%s is refused", async (_, token) =>
    expect(await server.outcome("notes", {}, bearer(await token()))).toBe("401 UNAUTHENTICATED"),
  );

  test("a token that has been accepted still expires", async () => {
    const token = bearer(await sign({ exp: Math.floor(Date.now() / 1000) + 2 }));
    expect(await server.outcome("me", {}, token)).toBe("200 OK");
    await until(
      async () => (await server.outcome("me", {}, token)) === "401 UNAUTHENTICATED",
      "the token to expire",
      10_000,
    );
  });

  test("policies see the role and the claims", async () => {
    const second = bearer(await sign({ sub: "2" }));
    expect(await server.data("notes", {}, second)).toEqual(["second"]);
    expect(await server.data("edit", { id: 2 }, second)).toEqual({ rowsAffected: 1 });
    expect(await server.outcome("edit", { id: 1 }, second)).toBe("409 UNEXPECTED_ROW_COUNT");
    expect(await server.outcome("plant", {}, bearer(await sign()))).toBe("403 FORBIDDEN");
  });

  test("only listed roles can be taken", async () => {
    for (const role of ["postgres", "none", null, ["auth_member"]])
      expect(await server.outcome("notes", {}, bearer(await sign({ role })))).toBe(
        "403 SCOPE_REJECTED",
      );
    expect(await server.outcome("notes", {}, bearer(await sign({ role: undefined })))).toBe(
      "403 FORBIDDEN",
    );
    expect(await server.outcome("session", {}, { headers: { "x-role": "none" } })).toBe(
      "403 SCOPE_REJECTED",
    );
  });

  test("@public needs no token, and gives no identity", async () => {
    expect([await server.data("open"), await server.data("open", {}, bearer("stale"))]).toEqual([
      "auth_anon",
      "auth_anon",
    ]);
    expect([await server.outcome("openNotes"), await server.outcome("openMe")]).toEqual([
      "403 FORBIDDEN",
      "403 SCOPE_REJECTED",
    ]);
  });

  test("each @requireClaim must hold", async () => {
    const outcomeWith = async (groups, verified) =>
      server.outcome("admin", {}, bearer(await sign({ app: { groups }, verified })));
    expect(await outcomeWith(["staff", "admin"], true)).toBe("200 OK");
    expect([await outcomeWith("administrator", true), await outcomeWith("admin", false)]).toEqual([
      "403 SCOPE_REJECTED",
      "403 SCOPE_REJECTED",
    ]);
  });

  test("@rateLimit counts by subject", async () => {
    const answers = [];
    for (const sub of ["1", "1", "2", "1"])
      answers.push(
        await server.call("limited", {}, bearer(await sign({ sub, jti: answers.length }))),
      );
    expect(answers.map(({ status }) => status)).toEqual([200, 200, 200, 429]);
    expect(Number(answers[3].headers.get("retry-after"))).toBeGreaterThan(3000);
  });

  test("nothing lingers on the connection", async () => {
    for (const name of ["notes", "plant", "lingerInRead", "lingerInWrite"]) {
      await server.call(name, {}, bearer(await sign()));
      expect(await server.data("session")).toBe("postgres");
    }
  });
});

describe("with a key set", () => {
  const published = [];
  const issuer = Bun.serve({
    port: 0,
    hostname: "127.0.0.1",
    fetch: () =>
      published.length ? Response.json({ keys: published }) : new Response("", { status: 500 }),
  });
  afterAll(() => issuer.stop(true));

  test("keys rotate, an outage is a 503, and a public key is no secret", async () => {
    const config = { scopes: { default: ["@squeal/jwt"] }, jwt: { jwksUrl: issuer.url.href } };
    const server = await (
      await Project.generated({ "squeal.config.json": config, "q.squeal": "SELECT 1" })
    ).serve();
    const [first, second] = await Promise.all(
      ["ES256", "RS256"].map(async (alg) => {
        const { publicKey, privateKey } = await generateKeyPair(alg);
        return {
          key: { ...(await exportJWK(publicKey)), kid: alg },
          token: bearer(await sign({}, privateKey, { alg, kid: alg })),
        };
      }),
    );
    expect(await server.outcome("q", {}, first.token)).toBe("503 UNAVAILABLE");
    published.push(first.key);
    expect([
      await server.outcome("q", {}, first.token),
      await server.outcome("q", {}, second.token),
    ]).toEqual(["200 OK", "401 UNAUTHENTICATED"]);
    published.push(second.key);
    await until(async () => (await server.outcome("q", {}, second.token)) === "200 OK");
    expect(
      await server.outcome(
        "q",
        {},
        bearer(await sign({}, bytes(second.key.n), { alg: "HS256", kid: "RS256" })),
      ),
    ).toBe("401 UNAUTHENTICATED");
  });

  test.each([
    [{ secret: "short" }, "32 bytes"],
    [{}, "either a secret or a jwksUrl"],
    [{ jwksUrl: "http://keys.example.test" }, "https"],
    [{ secret: SECRET, algorithms: ["none"] }, "jwt.algorithms"],
    [{ secret: SECRET, provide: { userId: "sub" } }, "providedVariables"],
  ])("the settings %j stop the server", async (jwt, text) => {
    const project = new Project({
      "squeal.config.json": { scopes: { default: ["@squeal/jwt"] }, jwt },
      "squeal.whitelist": [],
    });
    expect(await project.run(["serve"])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(text),
    });
  });
});
