import { Failure, messageOf, Problem } from "../../project/diagnostics.ts";
import { DatabaseError } from "../connection.ts";
import { EmbeddedTarget, lockStorage } from "../migrate/embedded.ts";
import { type Migration, pendingMigrations, readApplied } from "../migrate/history.ts";
import type { EmbeddedReply, EmbeddedRequest } from "./protocol.ts";

async function open(directory: string, schema: Migration[]): Promise<[EmbeddedTarget, string[]]> {
  lockStorage(directory);
  const database = await EmbeddedTarget.open(directory, schema);
  const pending = pendingMigrations(
    schema,
    await readApplied(database),
    "run squeal migrate push, which keeps the rows",
  );
  for (const migration of pending) await database.apply(migration);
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
  let database: EmbeddedTarget | undefined;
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
