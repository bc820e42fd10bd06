import { beforeAll, expect, test } from "bun:test";
import { scope } from "../support/databases.ts";
import { startNginx, UPGRADE } from "../support/nginx.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project } from "../support/project.ts";

const files = {
  "squeal.config.json": { scopes: { default: ["./tell.js"] } },
  "schema.sql": "",
  "tell.js": scope(
    `beforeExecute(_, ctx) { ctx.set("x-caller", ctx.ip + (ctx.secure ? " https" : " http")); }`,
  ),
  "one.squeal": "SELECT 1 AS one;",
};

const [FOR, PROTO, HOST, PORT] = ["for", "proto", "host", "port"].map(
  (name) => `x-forwarded-${name}`,
);
const APP = "https://app.example.test";

function opens(url, headers, search = "") {
  const socket = new WebSocket(`${url.replace("http", "ws")}/live${search}`, { headers });
  return new Promise((resolve) => {
    socket.onopen = () => resolve(true);
    socket.onclose = () => resolve(false);
  }).finally(() => socket.close());
}

describeWith(POSTGRES, "nginx")("forwarded headers", () => {
  let trusting: unknown;
  let wary: unknown;
  beforeAll(async () => {
    const [project, { url }] = [await Project.generated(files), await newDatabase()];
    trusting = await project.serveOn(url, { trustedProxies: ["127.0.0.1", "10.0.0.0/8"] });
    wary = await project.serveOn(url);
  });

  const callerAt = async (url, headers) =>
    (await fetch(`${url}/q/${trusting.hashOf("one")}`, { headers })).headers.get("x-caller");

  test.each([
    [{ [PROTO]: "HTTPS" }, "127.0.0.1 https"],
    [{ [PROTO]: "https, http" }, "127.0.0.1 https"],
    [{ [FOR]: "192.0.2.1, 10.0.0.2", [PROTO]: "https,http" }, "192.0.2.1 https"],
    [{ [FOR]: "192.0.2.1, 10.0.0.2", [PROTO]: "https" }, "192.0.2.1 https"],
    [{ [FOR]: "10.0.0.9, 192.0.2.1", [PROTO]: "https, http" }, "192.0.2.1 http"],
    [{ [FOR]: "[2001:db8::1]:443,, ::ffff:10.0.0.2" }, "2001:db8::1 http"],
    [{ [FOR]: '", 192.0.2.1' }, "192.0.2.1 http"],
    [{ [FOR]: "192.0.2.1, unknown, 10.0.0.2" }, "10.0.0.2 http"],
    [
      { forwarded: 'For="[2001:db8::1]:4711";Proto=https, for=10.0.0.2;proto=http' },
      "2001:db8::1 https",
    ],
    [{ forwarded: "for=192.0.2.9;proto=https, for=192.0.2.1" }, "192.0.2.1 http"],
    [{ forwarded: 'for="192.0.2.9, for=192.0.2.1;note="a,b;for=192.0.2.8"' }, "192.0.2.1 http"],
    [{ forwarded: "for=192.0.2.9, for=_hidden;proto=https" }, "127.0.0.1 https"],
    [{ [FOR]: "192.0.2.1", forwarded: "for=192.0.2.9;proto=https" }, "192.0.2.1 http"],
    [{ [FOR]: "192.0.2.1", forwarded: "for=192.0.2.1;proto=https" }, "192.0.2.1 https"],
  ])(
    "%j from a trusted proxy is %s, and counts for nothing from another peer",
    async (headers, caller) => {
      expect([await callerAt(trusting.url, headers), await callerAt(wary.url, headers)]).toEqual([
        caller,
        "127.0.0.1 http",
      ]);
    },
  );

  test.each([
    [APP, { [HOST]: "App.example.test:443" }, true],
    [APP, { [FOR]: "192.0.2.1, 10.0.0.2", [HOST]: "app.example.test, inner:8080" }, true],
    [APP, { forwarded: 'for=192.0.2.1;host="app.example.test", for=10.0.0.2;host=inner' }, true],
    [`${APP}:8443`, { [HOST]: "app.example.test", [PORT]: "8443" }, true],
    [`${APP}:8443`, { [HOST]: "app.example.test" }, false],
    [APP, { [HOST]: "other.example.test" }, false],
    [APP, { [FOR]: "192.0.2.1", [HOST]: "app.example.test, other.example.test" }, false],
    ["null", { [HOST]: "null" }, false],
  ])("a socket from %s with %j opens: %p", async (origin, headers, expected) => {
    const sent = { origin, ...headers };
    expect([await opens(trusting.url, sent), await opens(wary.url, sent)]).toEqual([
      expected,
      false,
    ]);
  });

  test("every worker takes a proof of origin, and only with the cookies that it was given for", async () => {
    const server = await wary.project.serve({ args: ["--workers", "2"] });
    const ask = (site) =>
      server.post("/live?proof", "", { headers: { origin: APP, "sec-fetch-site": site } });
    const { proof, headers } = await ask("same-origin");
    const nonce = headers.get("set-cookie").split(";")[0];
    const opensWith = (cookie) => opens(server.url, { origin: APP, cookie }, `?proof=${proof}`);
    expect(await Promise.all(Array(20).fill(nonce).map(opensWith))).toEqual(Array(20).fill(true));
    expect(await Promise.all(["", `${nonce}; session=ann`].map(opensWith))).toEqual([false, false]);
    expect((await ask("same-site")).status).toBe(403);
    await server.stop();
  });

  test("two nginx in a row, each of which appends", async () => {
    const appending = (target, address, proto) =>
      startNginx(`location / {
        proxy_pass ${target}; ${UPGRADE}
        proxy_set_header X-Forwarded-For "$http_x_forwarded_for, ${address}";
        proxy_set_header X-Forwarded-Proto "$http_x_forwarded_proto, ${proto}";
        proxy_set_header X-Forwarded-Host "$http_x_forwarded_host, $http_host";
      }`);
    const inner = await appending(trusting.url, "$remote_addr", "$scheme");
    const { url } = await appending(inner.url, "192.0.2.1", "https");
    const claimed = { [FOR]: "192.0.2.9", [PROTO]: "http", [HOST]: "app.example.test" };
    expect(await callerAt(url, claimed)).toBe("192.0.2.1 https");
    expect([
      await opens(url, { origin: url }),
      await opens(url, { origin: APP, ...claimed }),
    ]).toEqual([true, false]);
  });
});
