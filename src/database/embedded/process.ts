import { existsSync, readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { Failure, messageOf, Problem } from "../../project/diagnostics.ts";
import { DatabaseError } from "../connection.ts";
import { CREATE_MIGRATIONS_TABLE, type Migration, pendingMigrations, readApplied, recordSql } from "../migrations.ts";
import { addSupabaseStandIns, loadSchemaFile, needsOf } from "../schema/load.ts";
import { lockUntilExit } from "./lock.ts";
import { EmbeddedPostgres } from "./postgres.ts";
import type { EmbeddedReply, EmbeddedRequest } from "./protocol.ts";

const STORAGE_VERSION = "19";
/** A killed server's database process may need a moment to follow it. */
const PREDECESSOR_WAIT_MS = 10_000;

/** A folder only gets its real name once it holds a whole database. */
async function create(directory: string): Promise<void> {
  const unfinished = `${directory}.new`;
  rmSync(unfinished, { recursive: true, force: true });
  const database = await EmbeddedPostgres.start({ directory: unfinished, fresh: true, extensions: [] });
  await database.run(CREATE_MIGRATIONS_TABLE);
  await database.close();
  renameSync(unfinished, directory);
}

async function open(directory: string, schema: Migration[]): Promise<[EmbeddedPostgres, string[]]> {
  if (!lockUntilExit(`${directory}.postgres.lock`, PREDECESSOR_WAIT_MS))
    throw new Failure(`Another process has ${directory} open.`);
  const versionFile = join(directory, "PG_VERSION");
  if (!existsSync(versionFile)) await create(directory);
  const version = readFileSync(versionFile, "utf8").trim();
  if (version !== STORAGE_VERSION) {
    throw new Failure(
      `${directory} holds Postgres ${version} data, and this Squeal embeds Postgres ${STORAGE_VERSION}.`,
    );
  }
  rmSync(join(directory, "postmaster.pid"), { force: true });
  const needs = needsOf(schema);
  const database = await EmbeddedPostgres.start({ ...needs, directory, fresh: false });
  const applied = await readApplied(database);
  const pending = pendingMigrations(schema, applied, "delete .squeal/data to start over without its rows");
  if (needs.supabase && pending.length > 0) await addSupabaseStandIns(database);
  for (const migration of pending) await loadSchemaFile(database, migration, { record: recordSql(migration) });
  return [database, pending.map((migration) => migration.name)];
}

function replyFor(error: unknown): EmbeddedReply {
  if (error instanceof DatabaseError) return { kind: "database-error", fields: error.fields };
  return error instanceof Problem
    ? { kind: "problem", diagnostics: error.diagnostics }
    : { kind: "failure", message: messageOf(error) };
}

/** The database's own process. The server cancels a statement by killing it; Postgres then recovers from its log. */
export function runEmbeddedProcess(): Promise<number> {
  let database: EmbeddedPostgres | undefined;
  // Ctrl-C reaches the whole process group, but the server must drain first.
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => undefined);

  const answer = async (request: Exclude<EmbeddedRequest, { kind: "close" }>): Promise<EmbeddedReply> => {
    if (request.kind === "open") {
      const [opened, applied] = await open(request.directory, request.schema);
      database = opened;
      return { kind: "opened", applied };
    }
    if (!database) throw new Failure("The embedded database is not open.");
    return { kind: "result", result: await database.run(request.sql, request.parameters) };
  };

  return new Promise((exit) => {
    process.on("disconnect", () => exit(0));
    process.on("message", async (request: EmbeddedRequest) => {
      if (request.kind !== "close") return void process.send?.(await answer(request).catch(replyFor));
      await database?.close();
      exit(0);
    });
  });
}
