import { watch } from "node:fs";
import { join } from "node:path";
import { connect, ownServer } from "../support/postgres.ts";
import { BINARY, Project } from "../support/project.ts";
import { filesOf, largeProject, queryText, SCHEMA } from "./large-project.ts";
import { drive, median, memoryOf, printTable } from "./load.ts";
import { CONTENDERS, installContenders } from "./stage.ts";

async function measure(command, cwd) {
  const startedAt = performance.now();
  const child = Bun.spawn(command, { cwd, stdout: "ignore", stderr: "inherit" });
  if ((await child.exited) !== 0) throw new Error(`${command.join(" ")} failed.`);
  const ms = performance.now() - startedAt;
  const { maxRSS } = child.resourceUsage();
  const mb = maxRSS / 1024 / (maxRSS < 1e7 ? 1 : 1024);
  // Linux starts a child's peak at its parent's, which hides any smaller one.
  return { ms, mb: mb > memoryOf(process.pid, "VmHWM") ? mb : undefined };
}

async function repeated(times, step) {
  const results = [];
  for (let count = 0; count < times; count++) results.push(await step(count));
  return { ms: median(results.map(({ ms }) => ms)), mb: median(results.map(({ mb }) => mb ?? 0)) };
}

async function timeToReady(project, url) {
  project.configure({ server: { connectionString: url } });
  const startedAt = performance.now();
  const child = Bun.spawn([BINARY, "serve", "--port", "0"], { cwd: project.directory });
  const { value } = await child.stdout.getReader().read();
  const address = /http:[^"]+/.exec(Buffer.from(value).toString())[0];
  if (!(await fetch(`${address}/readyz`)).ok) throw new Error("The server is not ready.");
  const ms = performance.now() - startedAt;
  await Bun.sleep(500);
  const mb = memoryOf(child.pid);
  child.kill();
  return { ms, mb };
}

async function timeToRegenerate(project) {
  const watcher = project.start(["generate", "--watch"]);
  await watcher.waitFor(/Watching/);
  const result = await repeated(9, async (count) => {
    await Bun.sleep(500);
    const written = Promise.withResolvers();
    const observer = watch(
      project.path("q/0"),
      (_, name) => name === "q0.squeal.ts" && written.resolve(),
    );
    const startedAt = performance.now();
    project.write({
      "q/0/q0.squeal": `#id int\nSELECT id, ${count} AS edit FROM t0 WHERE id = {id};`,
    });
    await written.promise.finally(() => observer.close());
    return { ms: performance.now() - startedAt };
  });
  await watcher.stop();
  return result;
}

/**
 * Forty files of five cases. Each case has fixtures and a token, and checks an answer and a table.
 */
async function timeToTest(url) {
  const files = Array.from({ length: 40 }, (_, n) => {
    const cases = Array.from({ length: 5 }, (_, index) => ({
      name: `adds row ${index}`,
      fixtures: { [`t${n}`]: [{ id: 2, name: "two" }] },
      claims: { sub: "1" },
      variables: { name: `row ${index}` },
      expect: {
        data: { id: 3 },
        tables: { [`t${n}`]: [{ id: 1 }, { id: 2 }, { id: 3, name: `row ${index}` }] },
      },
    }));
    return [
      [
        `q${n}.squeal`,
        `#name string\n:one\nINSERT INTO t${n} (name) VALUES ({name}) RETURNING id;`,
      ],
      [`q${n}.squeal.test.yaml`, { fixtures: { [`t${n}`]: [{ id: 1, name: "one" }] }, cases }],
    ];
  });
  const project = await Project.generated({
    "schema.sql": SCHEMA,
    "squeal.config.json": { scopes: { default: ["@squeal/jwt"] }, jwt: { audience: "bench" } },
    ...Object.fromEntries(files.flat()),
  });
  return repeated(5, () =>
    measure([BINARY, "test", ...(url ? ["--database", url] : [])], project.directory),
  );
}

export default async function tools() {
  await installContenders();
  const postgres = ownServer().start();
  await connect(postgres.url).unsafe(SCHEMA);
  const rows = [];
  const note = (what, { ms, mb }) => rows.push([what, Math.round(ms), mb ? Math.round(mb) : ""]);
  const generateFresh = (project) => () => {
    if (project.has(".squeal")) project.remove(".squeal");
    return measure([BINARY, "generate"], project.directory);
  };

  const scaffold = new Project();
  await scaffold.run(["init"]);
  note("`--help`", await repeated(21, () => measure([BINARY, "--help"], scaffold.directory)));
  note("first `generate` of the scaffold", await repeated(3, generateFresh(scaffold)));
  note(
    "`serve` ready and idle, scaffold",
    await repeated(5, () => timeToReady(scaffold, postgres.url)),
  );
  note("`test`, 200 cases, embedded Postgres", await timeToTest(undefined));
  note("`test`, 200 cases, `--database`", await timeToTest(postgres.url));

  for (const count of [500, 5000]) {
    const project = largeProject(count);
    note(
      `\`generate\`, no cache, ${count} queries`,
      await repeated(count === 500 ? 3 : 1, generateFresh(project)),
    );
    note(
      `\`check\`, nothing changed, ${count} queries`,
      await repeated(5, () => measure([BINARY, "check"], project.directory)),
    );
    if (count === 500)
      note("`--watch`, from a save to its new file, 500 queries", await timeToRegenerate(project));
    note(
      `\`serve\` ready and idle, ${count} queries`,
      await repeated(3, () => timeToReady(project, postgres.url)),
    );
    const server = await project.configure({ log: { level: "warn" } }).serve();
    const request = {
      url: `${server.url}/q/${server.hashOf("q5")}`,
      body: '{"variables":{"id":1}}',
      pid: server.process.pid,
      directory: project.directory,
      seconds: 2,
    };
    await drive(request);
    console.log(
      `With ${count} queries, a request takes ${Math.round((await drive(request)).cpu)} µs of CPU.`,
    );
    await server.stop();
  }

  const peer = new Project({
    "pgtyped.json": {
      srcDir: "q",
      transforms: [{ mode: "sql", include: "**/*.sql" }],
      failOnError: true,
      dbUrl: postgres.url,
    },
    ...filesOf(
      500,
      "sql",
      (index) => `/* @name q${index} */\n${queryText(index).replaceAll("{id}", ":id")}`,
    ),
  });
  note(
    "PgTyped, database running, 500 queries",
    await repeated(3, () =>
      measure(
        [join(CONTENDERS, "node_modules/.bin/pgtyped"), "-c", "pgtyped.json"],
        peer.directory,
      ),
    ),
  );
  printTable(["Command", "ms", "MB"], rows);
}
