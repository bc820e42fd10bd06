// What it takes to match an API that someone else has specified.
import { beforeAll, describe, expect, test } from "bun:test";
import { Validator } from "@seriousme/openapi-schema-validator";
import { jwtVerify } from "jose";
import { Project } from "../support/project.ts";

const SECRET = "a secret of at least thirty-two bytes";

const FILES = {
  "schema.sql": "CREATE TABLE pet (id int PRIMARY KEY, name text NOT NULL, weight numeric);",
  "seed.sql": "INSERT INTO pet VALUES (1, 'Otter');",
  "pets.squeal": `
-- name: editPet :one
#id int
#name string(1..9)? not null
#weight? NOT NULL
@public
@route PUT /api/pets/:id answer=pet 202 body=pet
@route PUT /api/whole/:id extra=ignore
UPDATE pet SET name = coalesce({name}, name), weight = coalesce({weight}, weight) WHERE id = {id}
RETURNING name, weight;

-- name: nameOf :one :transaction
#id int
@public
@route GET /api/pets/:id
@route GET /plain/:id
@route GET /api/broken/:id
-- step: pet
SELECT name FROM pet WHERE id = {id};
SELECT {pet.name}::text AS name;

-- name: secret :one :pluck
@route GET /api/secret answer=secret
SELECT 7 AS n;`,
  "pets.squeal.test.yaml": `cases:
  - { name: signs in, query: secret, claims: { sub: a }, expect: { data: 7 } }
  - { name: signs, route: POST /token, expect: { data: $matches ^ey } }
  - { name: right body, route: GET /api/secret, expect: { status: 401, partial: true, data: { was: 401 } } }
  - { name: wrong body, route: GET /api/secret, expect: { status: 401, partial: true, data: { was: 7 } } }`,
  "token.ts": `import { signToken } from "@squeal/server";
    export default async (_, ctx) => new Response(await signToken({ sub: "a" }, Number(ctx.query.seconds ?? 60)));`,
  "errors.ts": `export default ({ code, status, details }, { method, variables }) => ({
    status: code === "INVALID_VARIABLES" ? 422 : undefined,
    body: { was: status, step: details?.step, method, variables },
  });`,
  "broken.ts": `export default (_, { variables: { id } }) => {
    if (id === 404) throw new Error("clam");
    return { 200: { status: 200, body: {} }, 201: Promise.resolve({ body: {} }) }[id];
  };`,
  "fails.ts": "export default () => { throw new Error('clam'); };",
  "squeal.config.json": {
    scopes: { default: "@squeal/jwt" },
    jwt: {
      secret: [SECRET, `${SECRET}, but older`],
      algorithms: "HS384",
      audience: "pets",
      schemes: ["Token"],
    },
    routes: { "/api/fails": "./fails.ts", "POST /token": "./token.ts" },
    routeErrors: { "/api/*": "./errors.ts", "/api/broken/*": "./broken.ts" },
    targets: { openapi: { out: "openapi.json" } },
  },
};

describe("a published API", () => {
  let project: unknown;
  let server: unknown;
  beforeAll(async () => {
    project = await Project.generated(FILES);
    server = await project.serve({ args: ["--seed"] });
  });
  const ask = async (path, init) => {
    const { status, text, error } = await server.send(path, init);
    return `${status} ${error?.code ?? text}`;
  };
  const put = (body) =>
    ask("/api/pets/1", { method: "PUT", body, headers: { "content-type": "application/json" } });

  test("body= and answer= wrap a route's JSON, and not the hash's", async () => {
    expect(await put('{"pet":{"weight":0.12345678901234567891}}')).toBe(
      '202 {"pet":{"name":"Otter","weight":"0.12345678901234567891"}}',
    );
    expect(await server.data("editPet", { id: 1, weight: 2 })).toEqual({
      name: "Otter",
      weight: "2",
    });
  });

  test.each(['{"name":"Eel"}', '{"pet":{},"name":"Eel"}', '{"pet":null}', '{"pet":[]}', "null"])(
    "the body %s is refused",
    async (body) => expect(await put(body)).toStartWith('400 {"was":400'),
  );

  test("a not null variable may be left out, and cannot be null", async () => {
    expect(await put('{"pet":{"name":null}}')).toBe(
      '422 {"was":400,"method":"PUT","variables":{"name":null,"id":1}}',
    );
    expect(await server.outcome("editPet", { id: 1, weight: null })).toBe("400 INVALID_VARIABLES");
    expect(project.read("pets.squeal.ts")).toContain("name?: string | undefined;");
  });

  test.each([
    ["/api/pets/2", '409 {"was":409,"step":"pet","method":"GET","variables":{"id":2}}'],
    ["/api/fails", '500 {"was":500,"method":"GET","variables":{}}'],
    ["/api/pets/%ff", '400 {"was":400,"method":"GET","variables":{}}'],
    ["/plain/2", "409 UNEXPECTED_ROW_COUNT"],
    ["/api/broken/2", "409 UNEXPECTED_ROW_COUNT"],
    ["/api/broken/200", "409 UNEXPECTED_ROW_COUNT"],
    ["/api/broken/201", "409 UNEXPECTED_ROW_COUNT"],
    ["/api/broken/404", "409 UNEXPECTED_ROW_COUNT"],
  ])("routeErrors: GET %s gives %s", async (path, expected) => {
    expect(await ask(path)).toBe(expected);
  });

  test("a token needs a listed scheme", async () => {
    const { text: token } = await server.post("/token", {});
    const as = (scheme) => ({ headers: { authorization: `${scheme} ${token}` } });
    expect(await ask("/api/secret", as("token"))).toBe('200 {"secret":7}');
    const { status, headers } = await server.send("/api/secret", as("Bearer"));
    expect([status, headers.get("www-authenticate")]).toEqual([401, "Token"]);
  });

  test("signToken uses the first secret, and needs a lifetime", async () => {
    const { payload } = await jwtVerify(
      (await server.post("/token", {})).text,
      Buffer.from(SECRET),
    );
    expect(payload).toMatchObject({ sub: "a", aud: "pets" });
    expect(payload.exp - payload.iat).toBeWithin(60, 63);
    expect((await server.post("/token?seconds=soon", {})).status).toBe(500);
  });

  test("squeal test sends the scheme, signs tokens, and judges an error's body", async () => {
    const { stdout } = await project.run(["test"]);
    expect(stdout).toContain("3 passed, 1 failed");
    expect(stdout).toContain("wrong body");
  });

  test("extra=ignore drops a body's unknown keys, and not a URL's", async () => {
    const body = '{"id":1,"legs":4,"weight":0.12345678901234567891}';
    const init = { method: "PUT", body, headers: { "content-type": "application/json" } };
    expect(await ask("/api/whole/1", init)).toBe(
      '200 {"name":"Otter","weight":"0.12345678901234567891"}',
    );
    expect(await ask("/api/whole/1?legs=4", init)).toStartWith("422");
    expect(await put('{"pet":{"legs":4}}')).toStartWith("422");
  });

  test("OpenAPI describes the wrapping, the errors and the scheme", async () => {
    const document = JSON.parse(project.read("openapi.json"));
    expect(await new Validator().validate(document)).toEqual({ valid: true });
    const { requestBody, responses } = document.paths["/api/pets/{id}"].put;
    const schemaIn = ({ content }) => content["application/json"].schema;
    expect(schemaIn(requestBody).properties.pet.properties.name.type).toBe("string");
    expect(schemaIn(responses[202]).required).toEqual(["pet"]);
    expect(schemaIn(responses.default)).toEqual({});
    expect(document.components.securitySchemes.token.name).toBe("Authorization");
  });

  test("a build keeps the error files", async () => {
    expect((await project.run(["build", "--out", "out"])).code).toBe(0);
    const { routeErrors } = JSON.parse(project.read("out/squeal.config.json"));
    expect(project.read(`out/${routeErrors["/api/*"]}`)).toContain("INVALID_VARIABLES");
  });

  test("serve --seed never seeds a real database", async () => {
    const real = new Project({
      "squeal.config.json": { server: { connectionString: "postgres://127.0.0.1/app" } },
    });
    const { code, stderr } = await real.run(["serve", "--seed"]);
    expect([code, stderr]).toEqual([1, expect.stringContaining("only for the embedded")]);
  });
});

test("a line that cannot work is reported", async () => {
  const headers = {
    "#n int not null": "has no ?",
    "#n json? not null": "any JSON",
    "#n int\n@route GET /a body=pet": "body= needs",
    "#n int\n:stream\n@route GET /b answer=pet": "answer= needs",
    "#n int\n@route POST /c body=a body=b": "its body twice",
    '#n int\n@route POST /d answer=a"b': "is not a status",
  };
  const files = Object.keys(headers).map((lines, i) => [
    `q${i}.squeal`,
    `${lines}\nSELECT {n} AS n;`,
  ]);
  const { stdout, stderr } = await new Project(Object.fromEntries(files)).run(["generate"]);
  for (const message of Object.values(headers)) expect(stdout + stderr).toContain(message);
});
