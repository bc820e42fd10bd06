import { App, type AppState } from "../../app/app.ts";
import { type Diagnostic, gather, warningAt } from "../../base/diagnostics.ts";
import { workingTree } from "../../base/files.ts";
import type { Config } from "../../config/config.ts";
import { toList } from "../../config/settings.ts";
import type { ClientListener, Driver } from "../../database/driver.ts";
import type { Lender } from "../../database/lender.ts";
import { findEngine } from "../../engines/index.ts";
import { ANY_TABLE } from "../../model/whitelist/entry.ts";
import { type AppliedMigration, listPendingNames } from "../../schema/history.ts";
import { readMigrations, readSchemaFiles, readSeeds } from "../../schema/read.ts";
import { Exchange } from "../../server/http/exchange.ts";
import { NetworkPolicy } from "../../server/http/network.ts";
import { Router } from "../../server/http/router.ts";
import { Hub } from "../../server/live/hub.ts";
import type { LiveSocket } from "../../server/live/socket.ts";
import type { Log } from "../../server/log.ts";
import type { Pipeline } from "../../server/pipeline.ts";
import { ScopeDatabase } from "../../server/scopes/database.ts";
import { connectPoolTo } from "../../server/scopes/library-pool.ts";
import { listen } from "../../server/start.ts";
import { createPipeline, quietLog } from "../runner/pipelines.ts";
import { CONSOLE_PATH, readDatabaseUrl, storeDatabaseUrl } from "./address.ts";
import { type DevConsole, isLoopbackName } from "./console.ts";

/** The build takes its types from the files, so nothing else would show that the database is behind. */
async function warnOfPending(config: Config): Promise<Diagnostic[]> {
  const engine = findEngine(config);
  const schema = readMigrations(config, workingTree, engine);
  const connectionString = config.settings.server?.connectionString;
  const readApplied = async (): Promise<AppliedMigration[]> => {
    const migrator = await engine.openMigrator({ root: config.root, connectionString, schema });
    return migrator.readApplied().finally(() => migrator.close());
  };
  // Nothing is known of a database that is down, or that another tool migrates.
  const applied = await readApplied().catch(() => []);
  if (applied.length === 0) return [];
  const span = config.file.spanAt(["server", "connectionString"]);
  const hint = "squeal dev never changes a real database. Run squeal migrate.";
  return listPendingNames(schema, applied, engine.scripts.split).map((name) =>
    warningAt(span, "database-behind", `The database has not applied ${name}.`, hint),
  );
}

/**
 * The database and the listening server. It lasts for as long as the config's `server` section
 * stays the same.
 */
export class Stage {
  readonly config: Config;
  readonly pipeline: Pipeline;
  /** On the same connections, but it never commits. */
  readonly rehearsal: Pipeline;
  private readonly driver: Driver;
  private readonly hub: Hub;
  private readonly router: Router;
  private readonly app: App;
  /** Requests wait for this. Before it, every query would be unknown. */
  private readonly firstBuild = Promise.withResolvers<void>();
  private server: Bun.Server<LiveSocket> | undefined;
  private listener: ClientListener | undefined;
  private upgraded: { files: string; diagnostics: Diagnostic[] } | undefined;

  private constructor(config: Config, driver: Driver, log: Log) {
    this.config = config;
    this.driver = driver;
    this.pipeline = createPipeline(config, driver, log, "commit");
    this.rehearsal = createPipeline(config, driver, quietLog(), "rehearse");
    this.hub = new Hub(this.pipeline, toList(config.settings.server?.liveHeaders));
    this.router = new Router(this.pipeline, new NetworkPolicy(config), this.hub);
    const { pipeline, rehearsal, router } = this;
    connectPoolTo(() => pipeline);
    this.app = new App({ command: "dev", pipeline, rehearsal, router, runsJobs: true });
  }

  static async open(config: Config, log: Log): Promise<Stage> {
    const engine = findEngine(config);
    const warn = (message: string): void => log.notice(message, "warn");
    const isEmbedded = config.settings.server?.connectionString === undefined;
    // Broken schema files are reported by the build, and must not keep the database from starting.
    const schema = isEmbedded ? gather([], () => readMigrations(config, workingTree, engine)) : [];
    const stage = new Stage(config, await engine.openDriver(config, { warn, schema }), log);
    await stage.admitClients(warn);
    return stage;
  }

  private async admitClients(warn: (message: string) => void): Promise<void> {
    const { root } = this.config;
    this.listener = await this.driver.embedded?.admitClients?.({
      lastUrl: readDatabaseUrl(root),
      onWrite: () => {
        this.forgetTypes();
        this.hub.changed([ANY_TABLE]);
      },
      warn,
    });
    if (this.listener) storeDatabaseUrl(root, this.listener.url);
  }

  /** For psql and other tools, where the database is embedded. */
  get databaseUrl(): string | undefined {
    return this.listener?.url;
  }

  /** Runs SQL under the server's own role, as `ctx.db` does. Live queries hear of what it writes. */
  get lender(): Lender {
    const request = new Request(`http://127.0.0.1${CONSOLE_PATH}`);
    const exchange = new Exchange(request, () => "127.0.0.1", this.router.network);
    return new ScopeDatabase(this.pipeline, exchange, true).lender;
  }

  private forgetTypes(): void {
    for (const { executor } of [this.pipeline, this.rehearsal]) executor.forgetTypes();
  }

  endFirstBuild(): void {
    this.firstBuild.resolve();
  }

  /** Returns the port. */
  listen(port: number, devConsole: DevConsole): number {
    const { router } = this;
    // Errors here show their causes, so a page whose own name has been pointed at loopback must not
    // get in.
    const isKnownHost = ({ headers }: Request): boolean => {
      const hostname = URL.parse(`http://${headers.get("host")}`)?.hostname ?? "";
      return (
        isLoopbackName(hostname) ||
        hostname.endsWith(".localhost") ||
        router.network.listsHostname(hostname)
      );
    };
    const shown = "squeal dev answers on localhost, and for server.origins.";
    const refuse = (): Response =>
      Response.json({ error: { code: "FORBIDDEN", message: shown } }, { status: 403 });
    const route: Router["handle"] = async (request, server) =>
      isKnownHost(request)
        ? this.firstBuild.promise.then(() => router.handle(request, server))
        : refuse();
    const handle: Router["handle"] = async (request, server) => {
      // The console has `/` only while no static file or route has it.
      const mayBeTaken = router.mounts.length > 0 && URL.parse(request.url)?.pathname === "/";
      const answer = mayBeTaken ? await route(request, server) : undefined;
      if (answer && answer.status !== 404) return answer;
      return devConsole.handle(request, server) ?? route(request, server);
    };
    this.pipeline.observers.push(devConsole.observe);
    this.server ??= listen({ host: "127.0.0.1", port }, { handle }, this.hub);
    return this.server.port ?? port;
  }

  /** Brings the embedded database in line with the files. A real one is never changed. */
  async upgrade(config: Config): Promise<Diagnostic[]> {
    const { embedded } = this.driver;
    if (!embedded) return warnOfPending(config);
    const upgrade = {
      ...readSchemaFiles(config, workingTree, findEngine(config)),
      seeds: readSeeds(config, workingTree, findEngine(config)),
      push: true,
    };
    const files = JSON.stringify(upgrade);
    if (this.upgraded?.files === files) return this.upgraded.diagnostics;
    this.upgraded = undefined;
    const { notices, diagnostics } = await embedded.upgrade(upgrade);
    this.upgraded = { files, diagnostics };
    for (const notice of notices) this.pipeline.log.notice(notice);
    this.forgetTypes();
    return diagnostics;
  }

  async serve(state: AppState): Promise<void> {
    await this.app.update(state);
    this.hub.disconnectAll();
  }

  async close(): Promise<void> {
    this.hub.close();
    this.listener?.close();
    void this.server?.stop(true);
    await this.app.stop();
    await this.driver.close();
  }
}
