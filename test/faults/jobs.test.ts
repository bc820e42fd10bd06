import { expect, test } from "bun:test";
import { listJobs, migratedProject } from "../support/jobs.ts";
import { POSTGRES } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { Project, until } from "../support/project.ts";

const FILES = {
  "schema.sql": `CREATE TABLE asked (id int PRIMARY KEY DEFERRABLE INITIALLY DEFERRED);
    CREATE TABLE ran (id int NOT NULL, job uuid NOT NULL);`,
  "q.squeal": `-- name: ask
#ids int[]
@enqueue work
INSERT INTO asked SELECT unnest({ids}) RETURNING id;

-- name: askSlow :one
#id int
@enqueue slow
INSERT INTO asked VALUES ({id}) RETURNING id;`,
  "work.ts": `import { pool } from "@squeal/server";
export default async ({ id = 0 }, ctx) => {
  await Bun.sleep(20);
  await pool.query("INSERT INTO ran VALUES ($1, $2)", [id, ctx.id]);
};`,
  "slow.ts": `export default async ({ id }, { attempt }) => {
  console.log("started", id, "attempt", attempt);
  if (attempt === 1) await Bun.sleep(id);
  console.log("finished", id);
};`,
  "squeal.config.json": {
    log: { level: "warn" },
    // With no retries, a job would be lost if a killed server counted as its failure.
    jobs: { work: { file: "./work.ts", retries: 0 }, slow: { file: "./slow.ts", retries: 0 } },
  },
};

const count = async (sql, from) =>
  Number((await sql.unsafe(`SELECT count(*) FROM ${from}`))[0].count);

describeWith(POSTGRES)("jobs on several servers", () => {
  test.concurrent("2,000 go through repeated SIGKILL: none is lost, and none comes from a rollback", async () => {
    const { project, sql } = await migratedProject(FILES);
    const servers = await Promise.all([project.serve(), project.serve()]);
    let next = 0;
    const takeIds = () => Array.from({ length: 10 }, () => ++next);
    const keepAsking = async () => {
      for (let turn = 0; (await count(sql, "asked")) < 2000; turn++) {
        const ids = takeIds();
        // Every third request repeats an id, and so fails at its commit, with its jobs written.
        if (turn % 3 === 2) ids.push(ids[0]);
        await servers[turn % 2].call("ask", { ids }).catch(() => undefined);
        await Bun.sleep(20);
      }
    };
    const keepKilling = async () => {
      for (let kills = 1; kills <= 8; kills++) {
        await until(async () => (await count(sql, "ran")) >= kills * 200);
        await servers[kills % 2].stop("SIGKILL");
        servers[kills % 2] = await project.serve();
      }
    };
    await Promise.all([keepAsking(), keepKilling()]);

    const unfinished = "squeal_jobs.job WHERE state <> 'completed'";
    await until(async () => (await count(sql, unfinished)) === 0, "every job to end", 60_000);
    const asked = await count(sql, "asked");
    expect(asked).toBeGreaterThanOrEqual(2000);
    expect(next).toBeGreaterThan(asked);
    expect(await count(sql, "squeal_jobs.job")).toBe(asked);
    expect(await count(sql, "squeal_jobs.job WHERE retry_count > 0")).toBePositive();
    expect(await count(sql, "asked WHERE id NOT IN (SELECT id FROM ran)")).toBe(0);
    expect(await count(sql, "ran WHERE id NOT IN (SELECT id FROM asked)")).toBe(0);
    await Promise.all(servers.map((server) => server.stop()));
  });

  test.concurrent("a schedule fires once, and ends when it leaves the config", async () => {
    const { project, sql } = await migratedProject(FILES);
    const { jobs } = FILES["squeal.config.json"];
    const tick = { file: "./work.ts", cron: "*/2 * * * * *", timeZone: "Asia/Kathmandu" };
    project.configure({ jobs: { ...jobs, tick } });
    const servers = await Promise.all([
      project.serve(),
      project.serve({ args: ["--workers", "2"] }),
    ]);
    await until(async () => (await count(sql, "ran")) >= 4);
    await Promise.all(servers.map((server) => server.stop()));
    // However late each was added, so many distinct times cannot fit in a shorter span.
    const [{ jobs: added, seconds }] = await sql`
      SELECT count(*)::int AS jobs,
        extract(epoch FROM max(created_on) - (SELECT created_on FROM squeal_jobs.schedule))::float8 AS seconds
      FROM squeal_jobs.job WHERE name = 'tick'`;
    expect(added).toBeLessThanOrEqual(Math.floor(seconds / 2) + 1);
    expect(await count(sql, "(SELECT DISTINCT job FROM ran) once")).toBe(await count(sql, "ran"));

    const server = await project.configure({ jobs }).serve();
    await until(async () => (await count(sql, "squeal_jobs.schedule")) === 0);
    await server.stop();
  });

  test.concurrent("--jobs off leaves jobs to --jobs only, which drains them on SIGTERM", async () => {
    const { project } = await migratedProject(FILES, { limits: { shutdownMs: 2000 } });
    const web = await project.serve({ args: ["--jobs", "off"] });
    for (const id of [1000, 600_000]) await web.data("askSlow", { id });
    const worker = await project.serve({ args: ["--jobs", "only"] });
    expect((await worker.send("/healthz")).status).toBe(200);
    expect((await worker.call("askSlow", { id: 1 })).status).toBe(404);
    await worker.waitFor(/started 600000/);
    expect(await worker.stop()).toBe(0);
    await worker.waitFor(/finished 1000/);
    const states = (await listJobs(project)).map(({ state }) => state);
    expect(states).toEqual(["retrying", "done"]);

    const next = await project.serve({ args: ["--jobs", "only"] });
    await next.waitFor(/started 600000 attempt 2/);
    expect(web.output).not.toContain("started");
    await Promise.all([web.stop(), next.stop()]);
  });

  test.concurrent("live queries hear of what a job writes on a server that runs only jobs", async () => {
    const { project } = await migratedProject({
      ...FILES,
      "live.squeal": "@live\n:one :pluck\nSELECT count(*) FROM ran",
    });
    const web = await project.serve({ args: ["--jobs", "off"] });
    const worker = await project.serve({ args: ["--jobs", "only"] });
    const socket = new WebSocket(`${web.url.replace("http", "ws")}/live`);
    const totals = [];
    socket.onmessage = ({ data }) => totals.push(JSON.parse(data).data);
    socket.onopen = () => socket.send(JSON.stringify({ id: 1, hash: web.hashOf("live") }));
    await until(() => totals.includes(0));
    await web.data("ask", { ids: [1] });
    await until(() => totals.includes(1));
    expect(await Promise.all([web.stop(), worker.stop()])).toEqual([0, 0]);
  });

  test.concurrent("jobs go on after the database has dropped every connection", async () => {
    const { project, sql } = await migratedProject(FILES);
    const server = await project.serve();
    await server.data("ask", { ids: [1] });
    await until(async () => (await count(sql, "ran")) === 1);
    await sql`SELECT pg_terminate_backend(pid) FROM pg_stat_activity
      WHERE datname = current_database() AND pid <> pg_backend_pid()`;
    await until(async () => (await server.call("ask", { ids: [2] })).status === 200);
    await until(async () => (await count(sql, "ran WHERE id = 2")) === 1);
    await server.stop();
  });
});

test("on embedded Postgres, a job outlasts a killed server", async () => {
  const project = await Project.generated(FILES);
  const first = await project.serve();
  await first.data("askSlow", { id: 600_000 });
  await first.waitFor(/started 600000/);
  await first.stop("SIGKILL");
  const second = await project.serve();
  await second.waitFor(/started 600000 attempt 2/);
  expect(await second.stop()).toBe(0);
});
