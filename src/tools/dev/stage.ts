import { type Diagnostic, gather } from "../../base/diagnostics.ts";
import { workingTree } from "../../base/files.ts";
import type { Config } from "../../config/config.ts";
import { listOf } from "../../config/settings.ts";
import { findEngine } from "../../engines/index.ts";
import { DatabaseAddress } from "../../engines/postgres/address/address.ts";
import { PostgresListener } from "../../engines/postgres/listener/listener.ts";
import { ANY_TABLE } from "../../model/whitelist/entry.ts";
import { readMigrations, readSchemaFiles, readSeeds } from "../../schema/read.ts";
import { openDatabase } from "../../server/database.ts";
import { EmbeddedDatabase } from "../../server/embedded-database.ts";
import { NetworkPolicy } from "../../server/http/network.ts";
import { Router } from "../../server/http/router.ts";
import { Hub } from "../../server/live/hub.ts";
import type { LiveSocket } from "../../server/live/socket.ts";
import type { Log } from "../../server/log.ts";
import type { Pipeline } from "../../server/pipeline.ts";
import type { Database } from "../../server/session.ts";
import { listen } from "../../server/start.ts";
import { ROLLED_BACK } from "../../server/transactions.ts";
import { pipelineOn, pipelineWith } from "../runner/pipelines.ts";
import { type DevConsole, isLoopbackName } from "./console.ts";

/**
 * The database and the listening server. It lasts for as long as the config's `server` section
 * stays the same.
 */
export class Stage {
  readonly config: Config;
  readonly pipeline: Pipeline;
  /** On the same connections, but it never commits. */
  readonly rehearsal: Pipeline;
  private readonly database: Database;
  private readonly hub: Hub;
  private server: Bun.Server<LiveSocket> | undefined;
  private listener: PostgresListener | undefined;
  private upgraded: { files: string; diagnostics: Diagnostic[] } | undefined;

  private constructor(config: Config, database: Database, log: Log) {
    this.config = config;
    this.database = database;
    this.pipeline = pipelineOn(config, database, log);
    this.rehearsal = pipelineWith(ROLLED_BACK, config, database);
    this.hub = new Hub(this.pipeline, listOf(config.settings.server?.liveHeaders));
  }

  static async open(config: Config, log: Log): Promise<Stage> {
    const database = await (config.settings.server?.connectionString === undefined
      ? EmbeddedDatabase.open(
          config,
          gather([], () => readMigrations(config, workingTree, findEngine(config))) ?? [],
        )
      : openDatabase(config, log));
    const stage = new Stage(config, database, log);
    if (database instanceof EmbeddedDatabase) await stage.admitTools();
    return stage;
  }

  private async admitTools(): Promise<void> {
    this.listener = await PostgresListener.open(this.config.root, {
      pool: this.database.pool,
      onWrite: () => {
        this.forgetTypes();
        this.hub.changed([ANY_TABLE]);
      },
      onBlocked: (holds) =>
        this.pipeline.log.notice(
          `Embedded Postgres has one session, and a client keeps it by ${holds}. Others wait.`,
          "warn",
        ),
    });
  }

  /** For psql and other tools, where the database is embedded. */
  get databaseUrl(): string | undefined {
    return this.listener?.url;
  }

  private forgetTypes(): void {
    for (const { executor } of [this.pipeline, this.rehearsal]) executor.forgetTypes();
  }

  static describe(config: Config): string {
    const url = config.settings.server?.connectionString;
    return url === undefined ? "embedded Postgres" : new DatabaseAddress(url).describe();
  }

  /** Returns the port. */
  listen(port: number, devConsole: DevConsole): number {
    const router = new Router(this.pipeline, new NetworkPolicy(this.config), this.hub);
    const listed = listOf(this.config.settings.server?.origins).map(
      (origin) => URL.parse(origin)?.hostname,
    );
    // Errors here show their causes, so a page whose own name has been pointed at loopback must not
    // get in.
    const isKnownHost = ({ headers }: Request): boolean => {
      const hostname = URL.parse(`http://${headers.get("host")}`)?.hostname ?? "";
      return (
        isLoopbackName(hostname) || hostname.endsWith(".localhost") || listed.includes(hostname)
      );
    };
    const shown = "squeal dev answers on localhost, and for server.origins.";
    const refuse = (): Response =>
      Response.json({ error: { code: "FORBIDDEN", message: shown } }, { status: 403 });
    const handle: Router["handle"] = async (request, server) =>
      devConsole.handle(request, server) ??
      (isKnownHost(request) ? router.handle(request, server) : refuse());
    this.pipeline.observers.push(devConsole.observe);
    this.server ??= listen({ host: "127.0.0.1", port }, { handle }, this.hub);
    return this.server.port ?? port;
  }

  /** Brings the embedded database in line with the files. A real one is never changed. */
  async upgrade(config: Config): Promise<Diagnostic[]> {
    if (!(this.database instanceof EmbeddedDatabase)) return [];
    const upgrade = {
      ...readSchemaFiles(config, workingTree, findEngine(config)),
      seeds: readSeeds(config, workingTree, findEngine(config)),
      push: true,
    };
    const files = JSON.stringify(upgrade);
    if (this.upgraded?.files === files) return this.upgraded.diagnostics;
    this.upgraded = undefined;
    const { notices, diagnostics } = await this.database.upgrade(upgrade);
    this.upgraded = { files, diagnostics };
    for (const notice of notices) this.pipeline.log.notice(notice);
    this.forgetTypes();
    return diagnostics;
  }

  serve(queries: Pipeline["queries"]): void {
    this.pipeline.queries = queries;
    this.hub.disconnectAll();
  }

  async close(): Promise<void> {
    this.hub.close();
    this.listener?.close();
    void this.server?.stop(true);
    await Promise.all([this.database.pool.close(), this.database.replicas?.close()]);
  }
}
