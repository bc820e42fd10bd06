import { SQL } from "bun";
import { PostgresServer } from "../../scripts/postgres-server.ts";
import { atEnd } from "./cleanup.ts";
import { program } from "./programs.ts";

/**
 * Everything that changes how values print is set against Squeal, so that every suite proves it
 * does not matter.
 */
const AWKWARD_SETTINGS = {
  timezone: "Asia/Kathmandu",
  datestyle: "SQL, DMY",
  intervalstyle: "sql_standard",
  extra_float_digits: "-3",
  bytea_output: "escape",
};

/** SQUEAL_TEST_POSTGRES=postgres14 runs the suites on the oldest supported version. */
export const POSTGRES = process.env.SQUEAL_TEST_POSTGRES ?? "postgres";

const shared = new Map();
let databases = 0;

export function ownServer(settings = {}, version = POSTGRES, primary = undefined) {
  const server = new PostgresServer(program(version), settings, primary);
  atEnd(() => server.destroy());
  return server;
}

export function connect(url) {
  const sql = new SQL(url, { max: 1 });
  atEnd(() => sql.close({ timeout: 0 }));
  return sql;
}

/** A new database on a shared server, with `schema` run in it. */
export async function newDatabase(schema = "", version = POSTGRES) {
  if (!shared.has(version)) {
    const server = ownServer({ ...AWKWARD_SETTINGS, max_connections: "300" }, version).start();
    shared.set(version, { server, admin: connect(server.url) });
  }
  const { server, admin } = shared.get(version);
  const name = `test_${++databases}`;
  await admin.unsafe(`CREATE DATABASE ${name}`);
  const url = server.url.replace(/postgres$/, name);
  const sql = connect(url);
  if (schema) await sql.unsafe(schema);
  return { url, sql, server };
}
