import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { getRollbackPlans } from "pg-boss";
import { freePort } from "../../scripts/free-port.ts";
import { scope } from "../support/databases.ts";
import { listJobs, migratedProject } from "../support/jobs.ts";
import { MAIL_JOB, startMailpit } from "../support/mailpit.ts";
import { connect, newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project, ROOT, until } from "../support/project.ts";

const job = (body) => `import { note } from "./q.squeal.server.js";
export default async (data, ctx) => {
  const say = (value) => note(ctx.db, { job: ctx.name, text: JSON.stringify(value) });
  ${body}
};`;

const FILES = {
  "schema.sql": `
    DO $$ BEGIN CREATE ROLE jobs_visitor; EXCEPTION WHEN duplicate_object THEN NULL; END $$;
    CREATE TABLE invitation (email text UNIQUE DEFERRABLE INITIALLY DEFERRED);
    CREATE TABLE seen (id serial, job text NOT NULL, text text NOT NULL);
    CREATE TABLE visit (id int);
    CREATE FUNCTION require_visitor() RETURNS trigger LANGUAGE plpgsql AS
      $$ BEGIN ASSERT current_user = 'jobs_visitor'; RETURN NULL; END $$;
    CREATE CONSTRAINT TRIGGER as_visitor AFTER INSERT ON visit INITIALLY DEFERRED
      FOR EACH ROW EXECUTE FUNCTION require_visitor();
    GRANT ALL ON visit TO jobs_visitor;`,
  "q.squeal": `-- name: invite :one
#email email
@enqueue welcome
INSERT INTO invitation VALUES ({email}) RETURNING email;

-- name: inviteRefused :one
#email email
@refuse
@enqueue welcome
INSERT INTO invitation VALUES ({email}) RETURNING email;

-- name: exact
#json string
@hide
@enqueue record
INSERT INTO invitation SELECT NULL FROM generate_series(1, 2)
RETURNING 9007199254740993::int8 AS big, 1.10 AS price, '2020-01-02 03:04:05.678901Z'::timestamptz AS at,
  {json}::text::json AS json;

-- name: asVisitor :pluck
#id int
@visitor
@enqueue record
INSERT INTO visit SELECT {id} WHERE {id} > 0 RETURNING id;

-- name: send :exec
#args json
#fails boolean = false
@send
INSERT INTO invitation SELECT NULL WHERE {args}::jsonb IS NULL AND {fails};

-- name: note :server :exec
#job string
#text string
INSERT INTO seen (job, text) VALUES ({job}, {text});

-- name: seen :pluck
#job string
SELECT text FROM seen WHERE job = {job} ORDER BY id;`,
  "refuse.ts": scope("afterExecute(event, ctx) { ctx.throw(409); }"),
  "hide.ts": scope("afterExecute({ results }) { for (const row of results) row.big = '0'; }"),
  "visitor.ts": scope(`beforeExecute(event) { event.role = "jobs_visitor"; }
    async afterExecute({ variables }, ctx) { await ctx.enqueue("record", { scope: variables.id }); }`),
  "send.ts": scope(`async beforeExecute({ variables }, ctx) {
    await ctx.enqueue(...variables.args).catch((error) => ctx.throw(422, error.message));
    ctx.assert(!variables.fails, 409);
  }`),
  "hook.ts": `export default async (request, ctx) => {
    const id = await ctx.enqueue("hooked", await request.text());
    ctx.assert(ctx.query.fails === undefined, 409);
    return new Response(id);
  };`,
  "hooked.ts": job("await say([ctx.id, data]);"),
  "welcome.ts": MAIL_JOB,
  "record.ts": job("await say(data);"),
  "chain.ts": job(
    `await ctx.enqueue("record", { from: ctx.name, when: new Date(0), big: 2n ** 64n });`,
  ),
  "flaky.ts": job(`await say(ctx.attempt);
    if (ctx.attempt < 3) throw new Error("No mailbox for " + data.email);`),
  "stuck.ts": job(`await new Promise((done) => ctx.signal.addEventListener("abort", done));
    console.log(await say("late").catch(() => "stuck was refused"));`),
  "narrow.ts": job(`globalThis.running = (globalThis.running ?? 0) + 1;
    await Bun.sleep(30); await say(globalThis.running); globalThis.running--;`),
  "squeal.config.json": {
    scopes: {
      refuse: "./refuse.ts",
      hide: "./hide.ts",
      visitor: "./visitor.ts",
      send: "./send.ts",
    },
    routes: { "POST /hook": "./hook.ts" },
    jobs: {
      hooked: "./hooked.ts",
      welcome: "./welcome.ts",
      record: "./record.ts",
      chain: "./chain.ts",
      flaky: { file: "./flaky.ts", retries: 1, retryDelaySeconds: 0, backoff: false },
      stuck: { file: "./stuck.ts", retries: 0, timeoutMs: 50 },
      narrow: { file: "./narrow.ts", concurrency: 2 },
    },
  },
};

for (const real of [false, true]) {
  const programs = real ? [POSTGRES, "mailpit"] : ["mailpit"];
  describeWith(...programs)(`jobs, on ${real ? "real" : "embedded"} Postgres`, () => {
    const adminPort = freePort();
    let server: unknown;
    let mailpit: unknown;
    const seen = async (job) =>
      (await server.data("seen", { job })).map((text) => JSON.parse(text));
    const untilSeen = (job, count) =>
      until(() => seen(job).then((all) => all.length >= count && all));
    const send = (...args) => server.call("send", { args });

    beforeAll(async () => {
      mailpit = await startMailpit();
      // With quickAfter 0, a write would go with its commit if @enqueue did not forbid that.
      const settings = { quickAfter: 0, adminPort };
      const project = real
        ? (await migratedProject(FILES, settings)).project
        : (await Project.generated(FILES)).configure({ server: settings });
      // Under dev, squeal jobs can reach the embedded database.
      const command = real ? "serve" : "dev";
      server = await project.serve({ command, env: { SMTP_PORT: String(mailpit.smtpPort) } });
    });
    afterAll(() => server?.stop());

    test("a job's mail arrives after a commit, and never after a rollback", async () => {
      await server.data("invite", { email: "ann@example.com" });
      // The first is refused by a scope, and the second by the commit itself.
      expect(await server.outcome("inviteRefused", { email: "bob@example.com" })).toStartWith(
        "409",
      );
      expect(await server.outcome("invite", { email: "ann@example.com" })).toStartWith("409");
      const item = (name, email) => ({ hash: server.hashOf(name), variables: { email } });
      const queries = [item("invite", "cy@example.com"), item("inviteRefused", "di@example.com")];
      expect((await server.post("/batch", { queries, atomic: true })).status).toBe(409);
      const args = ["welcome", { email: "ed@example.com" }];
      expect(await server.outcome("send", { args, fails: true })).toStartWith("409");
      await server.post("/batch", { queries: [item("invite", "flo@example.com")], atomic: true });

      await until(async () => (await mailpit.listRecipients()).length >= 2);
      expect(await mailpit.listRecipients()).toEqual(["ann@example.com", "flo@example.com"]);
      expect(await listJobs(server.project, "welcome")).toHaveLength(2);
    });

    test("each row reaches a job as the database gave it", async () => {
      const json = '{"z":"\\u0000\'","a":12345678901234567891}';
      expect((await server.data("exact", { json }))[0].big).toBe("0");
      const row = `{"big":"9007199254740993","price":"1.10","at":"2020-01-02T03:04:05.678901Z","json":${json}}`;
      await untilSeen("record", 2);
      expect(await server.data("seen", { job: "record" })).toEqual([row, row]);
    });

    test("a role with no rights on the job tables can add jobs, and is kept", async () => {
      expect(await server.data("asVisitor", { id: 0 })).toEqual([]);
      expect(await server.data("asVisitor", { id: 7 })).toEqual([7]);
      const added = (await untilSeen("record", 5)).slice(2).map((one) => JSON.stringify(one));
      expect(added.sort()).toEqual(['{"id":7}', '{"scope":0}', '{"scope":7}']);
    });

    test("a route file's job exists only if the route succeeds", async () => {
      expect((await server.post("/hook?fails", "no")).status).toBe(409);
      const { text: id } = await server.post("/hook", "yes");
      expect(await untilSeen("hooked", 1)).toEqual([[id, "yes"]]);
      expect(await listJobs(server.project, "hooked")).toHaveLength(1);
    });

    test("a job adds another, and a later one waits", async () => {
      await send("record", "later", { startAfter: 3600 });
      await send("chain");
      expect((await untilSeen("record", 6)).slice(5)).toEqual([
        { from: "chain", when: "1970-01-01T00:00:00.000Z", big: "18446744073709551616" },
      ]);
      expect(await listJobs(server.project, "--state", "waiting")).toHaveLength(1);
    });

    test.each([
      [["recrod"], 'There is no job "recrod". Did you mean'],
      [["record", {}, { delay: 1 }], 'enqueue has no option "delay"'],
      [["record", {}, { startAfter: "soon" }], "startAfter must be"],
    ])("ctx.enqueue refuses %j", async (args, message) => {
      expect((await send(...args)).error.message).toContain(message);
    });

    test("a failing job is retried, kept, and run again by squeal jobs retry", async () => {
      await send("flaky", { email: "secret@example.com" });
      const failed = await until(
        async () => (await listJobs(server.project, "--state", "failed"))[0],
      );
      expect(failed).toMatchObject({ name: "flaky", attempts: 2 });
      expect((await server.project.run(["jobs"])).stdout).toContain("No mailbox for secret@");
      expect(await server.project.run(["jobs", "retry", failed.id])).toMatchObject({ code: 0 });
      expect(await untilSeen("flaky", 3)).toEqual([1, 2, 3]);
      expect(await server.project.run(["jobs", "retry", failed.id])).toMatchObject({ code: 1 });
      expect(server.output).toContain("No mailbox for …");
      expect(server.output).not.toContain("secret@");
    });

    test("a job that passes its time limit is aborted, and can write no more", async () => {
      await send("stuck");
      await server.waitFor(/stuck was refused/);
      await until(async () => (await listJobs(server.project, "stuck"))[0].state === "failed");
    });

    test("no more run at once than concurrency allows", async () => {
      await Promise.all(Array.from({ length: 8 }, () => send("narrow")));
      expect(Math.max(...(await untilSeen("narrow", 8)))).toBeLessThanOrEqual(2);
    });

    if (real)
      test("metrics count attempts and stored jobs", async () => {
        const text = await (await fetch(`http://127.0.0.1:${adminPort}/metrics`)).text();
        expect(text).toContain('squeal_job_attempts_total{name="flaky",outcome="retrying"} 1');
        expect(text).toContain('squeal_jobs{name="stuck",state="failed"} 1');
      });

    if (!real)
      test("dev reloads a job file, and keeps jobs when the schema is edited", async () => {
        const schema = FILES["schema.sql"].replace("(id int)", "(id int, at date)");
        await server.save({ "schema.sql": schema, "chain.ts": job('await say("new");') });
        await send("chain");
        expect(await untilSeen("chain", 1)).toEqual(["new"]);
        expect(await listJobs(server.project, "--state", "waiting")).toHaveLength(1);
      });
  });
}

const SMALL = {
  "schema.sql": "CREATE TABLE invitation (email text);",
  "q.squeal": `-- name: invite :one
#email email
@enqueue welcome
INSERT INTO invitation VALUES ({email}) RETURNING email;`,
  "welcome.ts": "export default ({ email }) => console.log('welcomed', email);",
  "squeal.config.json": { jobs: { welcome: "./welcome.ts" } },
};

describeWith(POSTGRES)("the job tables", () => {
  test("come from migrate, work under role.sql, and are no part of the schema", async () => {
    const { url, sql } = await newDatabase();
    const project = await Project.generated(SMALL);
    const role = `jobs_server_${process.pid}`;
    const script = await Bun.file(`${ROOT}/docs/deploy/role.sql`).text();
    await sql.unsafe(script.replaceAll("squeal_server", role));
    project.configure({ server: { connectionString: url.replace("postgres@", `${role}@`) } });
    const migrate = async (...args) =>
      (await project.run(["migrate", ...args, "--database", url])).output;

    const refused = await project.run(["serve", "--port", "0"]);
    expect(refused).toMatchObject({
      code: 1,
      output: expect.stringContaining("Run squeal migrate"),
    });
    expect(await migrate("status")).toMatch(/pending +the job tables/);
    expect(await migrate("--dry-run")).toContain("Would set up the job tables");
    expect(await migrate()).toContain("Set up the job tables");
    expect(await migrate("status")).toMatch(/applied +the job tables/);
    expect(await migrate()).not.toContain("job tables");

    const [{ version }] = await sql`SELECT version FROM squeal_jobs.version`;
    await sql.unsafe(getRollbackPlans("squeal_jobs", version));
    expect((await project.run(["serve", "--port", "0"])).output).toContain("from an older Squeal");
    expect(await migrate()).toContain("Set up the job tables");

    const server = await project.serve();
    await server.data("invite", { email: "ann@example.com" });
    await server.waitFor(/"outcome":"done"/);
    expect(await server.stop()).toBe(0);
    expect(server.output).not.toContain('"level":"error"');

    await project.generate("--database", url);
    expect(project.read("squeal.lock")).not.toMatch(/squeal_jobs|job_state/);
    await connect(url).unsafe(`REVOKE ALL ON SCHEMA squeal_jobs FROM ${role}`);
    expect((await project.run(["serve", "--port", "0"])).output).toContain("Grant it USAGE");
  });
});

describe("tools", () => {
  test("squeal query keeps a job only with --commit", async () => {
    const project = await Project.generated(SMALL);
    const invite = ["query", "invite", "--var", "email=ann@example.com"];
    expect(await project.run(invite)).toMatchObject({ code: 0 });
    expect(await project.run([...invite, "--commit"])).toMatchObject({ code: 0 });
    expect(await listJobs(project)).toMatchObject([{ name: "welcome", state: "waiting" }]);
  });

  test("squeal test can expect jobs, and runs none", async () => {
    const write = (name, jobs) =>
      `  - { name: ${name}, variables: { email: ann@example.com }, expect: { jobs: ${jobs} } }\n`;
    const right = write("right", "{ welcome: [{ email: ann@example.com }] }");
    const project = await Project.generated(SMALL);
    const run = (cases) =>
      project.write({ "q.squeal.test.yaml": `cases:\n${cases}` }).run(["test"]);
    const passed = await run(right + right.replace("right", "again"));
    expect(passed).toMatchObject({ code: 0, output: expect.not.stringContaining("welcomed") });
    const failed = await run(write("wrong", "{ welcome: [{ email: bob@example.com }] }"));
    expect(failed).toMatchObject({ code: 1, output: expect.stringContaining("jobs.welcome") });
    expect((await run(write("typo", "{ welcom: [] }"))).output).toContain('no job "welcom"');
  });

  test("generate refuses an @enqueue that cannot work", async () => {
    const insert = "INSERT INTO invitation DEFAULT VALUES";
    const queries = [
      `:one\n@enqueue welcom\n${insert} RETURNING email`,
      `:one\n@enqueue\n${insert} RETURNING email`,
      "\n@enqueue welcome\nSELECT email FROM invitation",
      `\n@enqueue welcome\n${insert}`,
      `:exec\n@enqueue welcome\n${insert} RETURNING email`,
      `:server\n@enqueue welcome\n${insert} RETURNING email`,
    ];
    const text = queries.map((query, index) => `-- name: q${index} ${query};`).join("\n");
    const found = await new Project({ ...SMALL, "q.squeal": text }).diagnostics();
    expect(
      found.filter(({ severity }) => severity === "error").map(({ message }) => message),
    ).toEqual([
      'There is no job "welcom".',
      "@enqueue needs the name of one job.",
      "@enqueue needs a mutation, and this query only reads.",
      "@enqueue adds a job for each result row, and this query returns none.",
      "@enqueue adds a job for each result row, and this query returns none.",
      "A :server query cannot have @enqueue.",
    ]);
  });

  test.each([
    [{ cron: "0 3 * *" }, "it has 4 fields"],
    [{ cron: "0 25 * * *" }, "cannot be used"],
    [{ cron: "0 0 31 2 *" }, "cannot be used"],
    [{ cron: "0 3 * * *", timeZone: "Mars/Base" }, "no time zone"],
    [{ timeZone: "UTC" }, "without cron"],
    [{ retries: -1 }, "retries"],
    [{ concurency: 2 }, "concurency"],
  ])("check refuses the options %j", async (options, message) => {
    const jobs = { welcome: { file: "./welcome.ts", ...options } };
    const { code, output } = await new Project(SMALL).configure({ jobs }).run(["check"]);
    expect([code, output]).toEqual([1, expect.stringContaining(message)]);
  });

  test("a project's own scope keeps the name enqueue", async () => {
    const project = await Project.generated({
      ...SMALL,
      "own.ts": scope("beforeExecute(event, ctx) { ctx.throw(418); }"),
      "squeal.config.json": { scopes: { enqueue: "./own.ts" } },
    });
    const query = ["query", "invite", "--var", "email=ann@example.com"];
    expect(await project.run(query)).toMatchObject({ code: 0 });
    expect((await project.run([...query, "--header", "a: b"])).output).toContain("SCOPE_REJECTED");
  });

  test("check notices that a job has left the config, or come back", async () => {
    const project = await Project.generated(SMALL);
    const { jobs } = SMALL["squeal.config.json"];
    expect(await project.configure({ jobs: {} }).diagnostics()).toContainEqual(
      expect.objectContaining({ code: "unknown-job" }),
    );
    expect(await project.configure({ jobs }).diagnostics()).toEqual([]);
  });

  test("a built folder runs jobs from a fragment, a second line and afterCommit", async () => {
    const project = await Project.generated({
      ...SMALL,
      "q.squeal": `-- name: greeted :fragment
@enqueue welcome
RETURNING email;
-- name: invite :transaction
@enqueue other
@later
DELETE FROM invitation;
INSERT INTO invitation VALUES ('ann') {>greeted};`,
      "later.ts": scope(
        "afterCommit(event, ctx) { return ctx.enqueue('welcome', { email: 'late' }); }",
      ),
      "other.ts": `import { pool } from "@squeal/server";
        export default async () => console.log("rows:", (await pool.query("TABLE invitation")).rowCount);`,
      "squeal.config.json": {
        scopes: { later: "./later.ts" },
        jobs: { welcome: "./welcome.ts", other: { file: "./other.ts", retries: 0 } },
      },
    });
    expect(await project.run(["build", "--out", "out"])).toMatchObject({ code: 0 });
    for (const name of ["later.ts", "other.ts", "welcome.ts"]) project.remove(name);
    const server = await project.serve({ args: ["--config", "out/squeal.config.json"] });
    await server.data("invite");
    for (const line of [/welcomed ann/, /welcomed late/, /rows: 1/]) await server.waitFor(line);
    expect(await server.stop()).toBe(0);
  });

  test("a kept release is refused once its job is gone", async () => {
    const project = await Project.generated(SMALL);
    await project.run(["release", "v1"]);
    project.write({ "q.squeal": SMALL["q.squeal"].replace("@enqueue welcome\n", "") });
    await project.configure({ jobs: {} }).generate();
    expect((await project.run(["check"])).output).toContain(
      "the job of its @enqueue welcome is not in the config",
    );
  });
});
