import { beforeAll, expect, test } from "bun:test";
import { UnsecuredJWT } from "jose";
import { scope } from "../support/databases.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project } from "../support/project.ts";

const files = {
  "schema.sql": `CREATE FUNCTION complain(what text) RETURNS int LANGUAGE plpgsql STABLE AS $$
    BEGIN RAISE NOTICE 'noticed %', what; RAISE EXCEPTION 'cannot take %', what; END $$;`,
  "squeal.config.json": {
    scopes: {
      quote: ["./quote.js"],
      late: ["./late.js"],
      stray: ["./stray.js"],
      trim: ["./trim.js"],
    },
    types: { Scores: { type: "object", additionalProperties: { type: "integer" } } },
  },
  "quote.js": scope(`beforeExecute({ variables }, ctx) {
    const token = ctx.get("authorization").split(".")[1];
    const quoted = [JSON.stringify(variables), ctx.get("x-api-key"), ctx.cookies.get("id"), token && atob(token)];
    throw new Error("cannot take " + quoted.join(" "));
  }`),
  "late.js": scope(
    'afterError({ variables }) { throw new Error("cannot report " + variables.text); }',
  ),
  "stray.js": scope(`beforeExecute({ variables }) {
    Promise.reject(new Error("rejected over " + variables.text));
    setTimeout(() => { throw new Error("thrown over " + variables.text); });
  }`),
  "trim.js": scope(`beforeExecute({ variables }) {
    const { text } = variables;
    variables.text = "";
    throw new Error("cannot take " + text);
  }`),
  "q.squeal": `
    -- name: many
    #texts string[]
    SELECT complain(({texts})[cardinality({texts})]);
    -- name: joined
    #texts string[]
    SELECT complain(array_to_string({texts}, '" "'));
    -- name: live
    #text string
    @live
    SELECT complain({text});
    -- name: streamed :stream
    #text string
    SELECT complain({text});
    -- name: scores
    #scores Scores
    SELECT {scores}::jsonb AS scores;
    ${["quote", "late", "trim"].map((name) => `-- name: ${name}\n#text string\n@${name}\nSELECT complain({text});`).join("\n")}
    -- name: stray
    #text string
    @stray
    SELECT {text} AS text;`,
};

describeWith(POSTGRES)("the log", () => {
  let server: unknown;
  beforeAll(async () => {
    server = await (await Project.generated(files)).serveOn(
      (await newDatabase(files["schema.sql"])).url,
    );
  });

  const loggedBy = async (request) =>
    (await server.logOf((await request).headers.get("x-request-id"))).error;
  const texts = (count) => Array.from({ length: count }, (_, index) => `hush${index.toString(36)}`);

  test("leaves out the last of many values, by every way in", async () => {
    const variables = { texts: texts(5000) };
    const queries = [{ hash: server.hashOf("many"), variables }];
    expect(await loggedBy(server.call("many", variables))).toBe("cannot take …");
    expect(await loggedBy(server.post("/batch", { queries }))).toBe("cannot take …");
    expect(await loggedBy(server.post("/batch", { queries, atomic: true }))).toBe("cannot take …");
    expect(await loggedBy(server.call("streamed", { text: "hush-stream" }))).toBe("cannot take …");

    const socket = new WebSocket(`${server.url.replace("http", "ws")}/live`);
    const subscription = { id: 1, hash: server.hashOf("live"), variables: { text: "hush-live" } };
    socket.onopen = () => socket.send(JSON.stringify(subscription));
    const { data } = await new Promise((resolve) => socket.addEventListener("message", resolve));
    socket.close();
    expect((await server.logOf(JSON.parse(data).error.requestId)).error).toBe("cannot take …");
    expect(server.output).not.toContain("hush");
  });

  test("leaves out the values in a message as long as a request", async () => {
    expect(await loggedBy(server.call("joined", { texts: texts(80_000) }))).toMatch(
      /^cannot take [… "]+$/,
    );
  });

  test("leaves out escaped values, keys, cookies and claims that a scope quotes", async () => {
    const token = new UnsecuredJWT({ email: "hush@example.com" }).encode();
    const headers = {
      authorization: `Bearer ${token}`,
      "x-api-key": "hush-key",
      cookie: "id=hush%20cookie",
    };
    expect(
      await loggedBy(server.call("quote", { text: 'hush "a"\nhush\\b' }, { headers })),
    ).toStartWith("cannot take");
    expect(await loggedBy(server.call("trim", { text: "hush-replaced" }))).toBe("cannot take …");
    expect(await loggedBy(server.call("scores", { scores: { "hush-name": "x" } }))).toContain(
      "Expected",
    );
    expect(server.output).not.toContain("hush");
  });

  test("leaves out values in errors that answer no request", async () => {
    await server.call("late", { text: "hush-late" });
    await server.call("stray", { text: "hush-stray\n    at hush (hush.js:1:1)" });
    for (const words of ["cannot report", "rejected over", "thrown over"])
      await server.waitFor(new RegExp(`${words} …`));
    expect(server.output).toContain("stray.js:");
    expect(server.output).not.toContain("hush");
  });
});
