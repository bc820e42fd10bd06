import { cpSync } from "node:fs";
import { join } from "node:path";
import { freePort } from "../../scripts/free-port.ts";
import { atEnd } from "../support/cleanup.ts";
import { connect, ownServer } from "../support/postgres.ts";
import { BINARY, Project, Running, until } from "../support/project.ts";

export const CONTENDERS = join(import.meta.dir, "contenders");

/** The contenders' packages stay out of Squeal's own install. */
export async function installContenders() {
  if (!(await Bun.file(join(CONTENDERS, "node_modules/.package-lock.json")).exists()))
    await Bun.$`npm ci`.cwd(CONTENDERS).quiet();
}

/** Starts a server whose output is thrown away, and waits until it answers. */
export async function launch(command, { cwd, env = {} }) {
  const port = freePort();
  const child = Bun.spawn(command, {
    cwd,
    env: { ...process.env, NODE_ENV: "production", PORT: String(port), ...env },
    stdout: "ignore",
    stderr: "inherit",
  });
  const stop = () => {
    child.kill("SIGKILL");
    return child.exited;
  };
  atEnd(stop);
  const url = `http://127.0.0.1:${port}`;
  await until(() => fetch(`${url}/readyz`).catch(() => undefined));
  return { url, pid: child.pid, stop };
}

/** The server's URL, or with DELAY_MS, that of a relay which adds that much to each round trip. */
async function addDelay({ url, port }) {
  if (!process.env.DELAY_MS) return url;
  const env = { ...process.env, PORT: String(freePort()), TARGET_PORT: String(port) };
  await new Running([process.execPath, join(import.meta.dir, "delay.js")], { env }).waitFor(
    /ready/,
  );
  return url.replace(`:${port}/`, `:${env.PORT}/`);
}

/** Postgres with the benchmark's tables, and a Squeal project for them. */
export async function setStage(files = {}, changeQueries = (text) => text) {
  await installContenders();
  const { POOL_SIZE, SECRET } = await import("./contenders/shared.js");
  const postgres = ownServer({ fsync: "on" }).start();
  const url = await addDelay(postgres);
  const sql = connect(postgres.url);
  const project = new Project(files).configure({
    server: { connectionString: url, poolSize: POOL_SIZE },
    scopes: { default: ["./user.js"], token: ["@squeal/jwt"] },
    jwt: { secret: SECRET, roles: ["member"] },
    providedVariables: { userId: "int" },
  });
  for (const name of ["schema.sql", "queries.squeal", "user.js"])
    cpSync(join(CONTENDERS, name), project.path(name));
  project.write({ "queries.squeal": changeQueries(project.read("queries.squeal")) });
  await sql.unsafe(project.read("schema.sql"));
  await sql`VACUUM ANALYZE`;
  await project.generate();
  const pathOf = (name) => `/q/${project.whitelist().find((entry) => entry.name === name).hash}`;
  return {
    postgres,
    url,
    sql,
    project,
    pathOf,
    launchSqueal: (binary = BINARY) => launch([binary, "serve"], { cwd: project.directory }),
  };
}
