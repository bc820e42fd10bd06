import { beforeAll, expect, test } from "bun:test";
import { buildExample } from "../../scripts/example.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project, until } from "../support/project.ts";

test("the example's generated files are up to date, with no warning", async () => {
  expect(await Project.copyOf("example").diagnostics()).toEqual([]);
});

test("the notes example's data is set aside whole, and Conduit's stays in place", async () => {
  const project = Project.copyOf("example").linkPackages();
  const schema = project.read("migrations/0001_conduit.sql");
  project.remove("migrations/0001_conduit.sql");
  project.write({ "migrations/0001_notes.sql": "CREATE TABLE notes (body text);" });
  expect((await project.run(["migrate"])).code).toBe(0);
  project.remove("migrations/0001_notes.sql");
  project.write({ "migrations/0001_conduit.sql": schema, ".squeal/data/mark": "notes" });

  await buildExample(project.directory);
  expect(project.read(".squeal/data-notes/mark")).toBe("notes");
  expect((await project.run(["migrate"])).code).toBe(0);
  await buildExample(project.directory);
  expect([project.has(".squeal/data"), project.has(".squeal/data-notes-2")]).toEqual([true, false]);
});

describeWith(POSTGRES)("the example's REST API, on real Postgres", () => {
  let server: unknown;
  let otter: unknown;
  let heron: unknown;
  const ask = (route, token, body) => {
    const [method, path] = route.split(" ");
    const headers = {
      "content-type": "application/json",
      ...(token && { authorization: `Token ${token}` }),
    };
    return server.send(`/api${path}`, { method, headers, body: body && JSON.stringify(body) });
  };
  const outcome = async (...request) => {
    const { status, errors } = await ask(...request);
    return [status, errors];
  };
  const signUp = (username) =>
    ask("POST /users", null, {
      user: { username, email: `${username}@example.com`, password: "riverbank" },
    });

  beforeAll(async () => {
    const project = Project.copyOf("example").linkPackages();
    project.write({ "dist/index.html": "", ".env": `SESSION_SECRET=${"s".repeat(32)}` });
    const { url } = await newDatabase("");
    expect((await project.run(["migrate", "--database", url])).code).toBe(0);
    const settings = `"server": { "quickAfter": 0, "connectionString": ${JSON.stringify(url)},`;
    project.write({
      "squeal.config.json": project.read("squeal.config.json").replace('"server": {', settings),
    });
    server = await project.serve();
    otter = (await signUp("otter")).user.token;
    heron = (await signUp("heron")).user.token;
  });

  test("a password earns a token and no cookie, and a new password replaces the old", async () => {
    const { user, headers } = await signUp("beaver");
    expect(headers.get("set-cookie")).toBeNull();
    expect((await signUp("Beaver")).status).toBe(409);
    const changed = await ask("PUT /user", user.token, {
      user: { ...user, password: "willow bark" },
    });
    expect(changed.user).toEqual(user);
    const signIn = (password) =>
      outcome("POST /users/login", null, { user: { email: user.email, password } });
    expect(await signIn("riverbank")).toEqual([401, { credentials: ["invalid"] }]);
    expect(await signIn("willow bark")).toEqual([200, undefined]);
  });

  test("the browser's cookie cannot be read, or traded for a token", async () => {
    const { headers, text } = await server.call("signIn", {
      email: "otter@example.com",
      password: "riverbank",
    });
    expect(headers.get("set-cookie")).toContain("HttpOnly");
    expect(text).not.toContain("token");
    const cookie = headers.get("set-cookie").split(";")[0];
    expect((await server.send("/api/user", { headers: { cookie } })).user).toMatchObject({
      username: "otter",
      token: "",
    });
  });

  test("a sign-up runs the welcome job", async () => {
    const read = () => server.data("notices", {}, { headers: { authorization: `Token ${heron}` } });
    await until(async () => (await read()).length > 0, "the notice");
    expect(await read()).toEqual([
      { id: expect.any(String), message: expect.stringContaining("heron") },
    ]);
  });

  test("an article reaches a follower's feed, and only its author can change it", async () => {
    const article = {
      title: "Stones",
      description: "On stones",
      body: "Flat.",
      tagList: ["tools"],
    };
    const created = await ask("POST /articles", otter, { article });
    expect(created).toMatchObject({ status: 201, article });
    const path = `/articles/${created.article.slug}`;
    await ask("POST /profiles/otter/follow", heron);
    await ask(`POST ${path}/favorite`, heron);
    const { comment } = await ask(`POST ${path}/comments`, heron, { comment: { body: "Heavy." } });
    expect(await ask("GET /articles/feed", heron)).toMatchObject({
      articles: [
        { title: "Stones", favorited: true, favoritesCount: 1, author: { following: true } },
      ],
      articlesCount: 1,
    });
    expect((await ask(`GET ${path}/comments`)).comments).toEqual([comment]);

    const forbidden = [403, { article: ["forbidden"] }];
    expect(await outcome(`PUT ${path}`, heron, { article: { body: "Round." } })).toEqual(forbidden);
    expect(await outcome(`DELETE ${path}`, heron)).toEqual(forbidden);
    expect(await outcome(`DELETE ${path}`)).toEqual([401, { token: ["is missing"] }]);
    expect(await outcome(`DELETE ${path}`, otter)).toEqual([204, undefined]);
    for (const route of [`GET ${path}`, `GET ${path}/comments`, `POST ${path}/favorite`])
      expect(await outcome(route, otter)).toEqual([404, { article: ["not found"] }]);
  });
});
