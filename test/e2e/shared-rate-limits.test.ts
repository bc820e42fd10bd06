import { expect, test } from "bun:test";
import { freePort } from "../../scripts/free-port.ts";
import { scope } from "../support/databases.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith, program } from "../support/programs.ts";
import { Project, Running, until } from "../support/project.ts";

const limited = (rate, value) => `@rateLimit ${rate}\nSELECT ${value}`;
const pathOf = (project, name) =>
  `/q/${project.whitelist().find((entry) => entry.name === name).hash}`;

async function statuses(server, paths) {
  const seen = [];
  for (const path of paths) seen.push((await server.post(path, {}, { keepalive: false })).status);
  return seen;
}

async function release(project, ...args) {
  expect(await project.run(["release", ...args])).toMatchObject({ code: 0 });
}

/** A project whose query `q` was `before` in a kept release, and is `after` today. */
async function changed(before, after, others = {}) {
  const project = await Project.generated({ "q.squeal": before, ...others });
  const old = pathOf(project, "q");
  await release(project, "v1");
  await project.write({ "q.squeal": after }).generate();
  return { project, old, current: pathOf(project, "q") };
}

describeWith(POSTGRES)("a kept release", () => {
  test("shares the allowance of today's query, and of no other", async () => {
    const others = { "a/list.squeal": limited("1/1h", 3), "b/list.squeal": limited("1/1h", 4) };
    const { project, old, current } = await changed(limited("3/1h", 1), limited("3/1h", 2), others);
    const server = await project.serveOn((await newDatabase()).url);
    expect(await statuses(server, [old, current, old, current, old])).toEqual([
      200, 200, 200, 429, 429,
    ]);
    const lists = project
      .whitelist()
      .flatMap(({ name, hash }) => (name === "list" ? [`/q/${hash}`] : []));
    expect(await statuses(server, [...lists, ...lists])).toEqual([200, 200, 429, 429]);
  });

  test.each([limited("9/1h", 1), limited("2/60m", 1), "SELECT 1"])(
    "kept as %j, is held to today's rate",
    async (before) => {
      const { project, old, current } = await changed(before, limited("2/1h", 2));
      await release(project, "v1", "--keep", "q");
      const server = await project.serveOn((await newDatabase()).url);
      expect(await statuses(server, [old, current, old, current])).toEqual([200, 200, 429, 429]);
    },
  );

  test("shares with today's query when that is served under another name", async () => {
    const { project, old, current } = await changed(limited("2/1h", 1), limited("2/1h", 2), {
      "copy.squeal": limited("2/1h", 2),
    });
    const server = await project.serveOn((await newDatabase()).url);
    expect(await statuses(server, [old, current, old, current])).toEqual([200, 200, 429, 429]);
  });

  test("shares across workers, and a new worker starts with no fresh allowance", async () => {
    const { project, old, current } = await changed(limited("10/1h", 1), limited("10/1h", 2), {
      "squeal.config.json": { scopes: { default: ["./pid.js"] } },
      "pid.js": scope("beforeExecute(_, ctx) { ctx.set('x-pid', process.pid); }"),
    });
    const server = await project.serveOn(
      (await newDatabase()).url,
      {},
      { args: ["--workers", "2"] },
    );
    const pids = new Set();
    const seen = [];
    const callUntil = (count) =>
      until(async () => {
        const path = seen.length % 2 ? old : current;
        const answer = await server.post(path, {}, { keepalive: false }).catch(() => undefined);
        if (!answer) return false;
        seen.push(answer.status);
        pids.add(Number(answer.headers.get("x-pid")));
        return pids.size === count && seen.length > 30;
      });
    await callUntil(2);
    process.kill([...pids][0], "SIGKILL");
    await callUntil(3);
    expect(seen.slice(0, 10)).toEqual(Array(10).fill(200));
    expect(new Set(seen.slice(10))).toEqual(new Set([429]));
    expect(await server.stop()).toBe(0);
  });
});

describeWith(POSTGRES, "valkey")("a shared store", () => {
  test("keeps one allowance through a deploy", async () => {
    const port = freePort();
    const project = await Project.generated({ "q.squeal": limited("3/1h", 1) });
    const command = [
      program("valkey"),
      "--port",
      String(port),
      "--bind",
      "127.0.0.1",
      "--save",
      "",
    ];
    await new Running(command, { cwd: project.directory }).waitFor(/Ready to accept/);
    const { url } = await newDatabase();
    const before = await project
      .configure({ rateLimit: { store: `redis://127.0.0.1:${port}` } })
      .serveOn(url);
    const old = pathOf(project, "q");
    await release(project, "v1");
    const after = await (
      await project.write({ "q.squeal": limited("3/1h", 2) }).generate()
    ).serve();
    const current = pathOf(project, "q");
    expect(await statuses(before, [old])).toEqual([200]);
    expect(await statuses(after, [current, old, current, old])).toEqual([200, 200, 429, 429]);
    expect(await statuses(before, [old])).toEqual([429]);
  });
});
