import { Failure, messageOf, Problem } from "../../../base/diagnostics.ts";
import type { Result } from "../../../database/connection.ts";
import type { Upgrade, Upgraded } from "../../../database/driver.ts";
import { runUpgrade, type UpgradeSteps } from "../../../database/upgrade.ts";
import { PostgresError } from "../errors.ts";
import { EmbeddedRunner, lockStorage } from "../migrate/embedded.ts";
import { readApplied } from "../migrate/history-table.ts";
import { pushSchema } from "../migrate/push.ts";
import { applySeed, readSeeded } from "../migrate/seeds.ts";
import { migrating } from "../migrating.ts";
import type { Guests } from "./guests.ts";
import type { EmbeddedReply, EmbeddedRequest } from "./protocol.ts";

function upgrade(runner: EmbeddedRunner, request: Upgrade): Promise<Upgraded> {
  const { schema } = request;
  const steps: UpgradeSteps = {
    scripts: migrating.scripts,
    readApplied: () => readApplied(runner),
    async apply(pending) {
      await runner.prepareFor(schema);
      for (const migration of pending) await runner.apply(migration);
    },
    push: (refuse) =>
      runner.whileClosed(schema, (directory) => pushSchema(directory, schema, refuse)),
    readSeeded: () => readSeeded(runner.database),
    seed: (file, record) => applySeed(runner.database, file, record),
  };
  return runUpgrade(steps, request);
}

/** About what the rows take in the server, where each cell has a length before it. */
function measureRows({ rows }: Result): number {
  let bytes = 0;
  for (const row of rows) for (const cell of row) bytes += 8 + (cell?.length ?? 0);
  return bytes;
}

function replyFor(error: unknown): EmbeddedReply {
  if (error instanceof PostgresError) return { kind: "database-error", fields: error.fields };
  return error instanceof Problem
    ? { kind: "problem", diagnostics: error.diagnostics }
    : { kind: "failure", message: messageOf(error) };
}

/**
 * The database's own process. The server cancels a statement by killing it; Postgres then recovers
 * from its log.
 */
export function runEmbeddedProcess(): Promise<number> {
  let database: EmbeddedRunner | undefined;
  let guests: Guests | undefined;
  // Ctrl-C reaches the whole process group, but the server must drain first.
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => undefined);

  const answer = async (
    request: Exclude<EmbeddedRequest, { kind: "close" }>,
  ): Promise<EmbeddedReply> => {
    if (request.kind === "open") {
      if (request.directory !== undefined) lockStorage(request.directory);
      database = await EmbeddedRunner.open(request.directory, request.schema);
      return { kind: "done", notices: [], diagnostics: [] };
    }
    if (!database) throw new Failure("The embedded database is not open.");
    if (request.kind === "guest") {
      guests ??= new (await import("./guests.ts")).Guests();
      return { kind: "guest", ...(await guests.answer(database.database, request)) };
    }
    await guests?.vacate(database.database);
    if (request.kind === "upgrade") return { kind: "done", ...(await upgrade(database, request)) };
    if (request.kind === "relay")
      return { kind: "relay", bytes: await database.database.relay(request.bytes) };
    const result = await database.run(request.sql, request.parameters);
    const bytes = measureRows(result);
    return {
      kind: "result",
      result: bytes > (request.maxBytes ?? bytes) ? undefined : result,
      bytes,
    };
  };

  return new Promise((exit) => {
    process.on("disconnect", () => exit(0));
    process.on("message", async (request: EmbeddedRequest) => {
      if (request.kind !== "close")
        return void process.send?.(await answer(request).catch(replyFor));
      await database?.close();
      exit(0);
    });
  });
}
