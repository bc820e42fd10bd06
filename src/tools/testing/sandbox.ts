import { Failure, messageOf } from "../../base/diagnostics.ts";
import { workingTree } from "../../base/files.ts";
import type { Config } from "../../config/config.ts";
import { hasJobs } from "../../config/jobs.ts";
import { ConnectionLost, DatabaseError } from "../../database/connection.ts";
import type { TestDatabase, TestTransaction } from "../../database/testing.ts";
import { findEngine } from "../../engines/index.ts";
import type { Dialect } from "../../language/dialect.ts";
import { readMigrations } from "../../schema/read.ts";
import type { Pipeline } from "../../server/pipeline.ts";
import { connectPoolTo } from "../../server/scopes/library-pool.ts";
import { createPipeline, quietLog, readLimits } from "../runner/pipelines.ts";
import { FixtureLoader } from "./fixture-loader.ts";
import type { Fixture } from "./fixtures.ts";

/** The database that cases run on. If it loses its connection, the next is set up the same way. */
export class Sandbox {
  readonly database: TestDatabase;
  readonly pipeline: Pipeline;
  private readonly dialect: Dialect;
  private loader: FixtureLoader | undefined;
  /** The fixtures of the case under way. */
  private loaded: { ofFile: Fixture[]; ofCase: Fixture[] } | undefined;

  private constructor(config: Config, database: TestDatabase) {
    this.database = database;
    this.dialect = findEngine(config).dialect;
    this.pipeline = createPipeline(config, database.driver, quietLog(), "nest");
    connectPoolTo(() => this.pipeline);
  }

  /** Without `url`, the database is in memory, whatever the config says. */
  static async open(config: Config, url: string | undefined): Promise<Sandbox> {
    const engine = findEngine(config);
    if (!engine.openTestDatabase) throw new Failure(`squeal test cannot run on ${engine.name}.`);
    const schema = readMigrations(config, workingTree, engine);
    const hasNoSchema = url === undefined && schema.length === 0;
    if (hasNoSchema && config.settings.server?.connectionString !== undefined)
      throw new Failure(
        "There are no schema files to load. Name a database to test on with --database URL.",
      );
    const database = await engine.openTestDatabase({
      config,
      url,
      schema,
      hasJobs: hasJobs(config.settings),
      statementMs: readLimits(config).statementMs,
      onBegin: (transaction) => sandbox.setUp(transaction),
    });
    const sandbox: Sandbox = new Sandbox(config, database);
    return sandbox;
  }

  private async setUp(transaction: TestTransaction): Promise<void> {
    this.loader = await FixtureLoader.open(transaction, this.dialect);
    this.pipeline.executor.forgetTypes();
    if (this.loaded) await this.loader.prepare(this.loaded.ofFile, this.loaded.ofCase);
  }

  /** Waits until the last request has let go of the connection. */
  async use<T>(work: (loader: FixtureLoader) => T | Promise<T>): Promise<T> {
    const { driver, description } = this.database;
    try {
      return await driver.pool.use(async () => work(this.loader as FixtureLoader));
    } catch (error) {
      if (!(error instanceof ConnectionLost || error instanceof DatabaseError)) throw error;
      const reason = messageOf(error).replace(/\.$/, "");
      throw new Failure(
        `Cannot run tests on ${description}: ${reason}. To use another, pass --database URL.`,
      );
    }
  }

  /** Returns what `now()` gives in the case. */
  async prepare(ofFile: Fixture[], ofCase: Fixture[]): Promise<string> {
    this.loaded = undefined;
    return this.use(async (loader) => {
      await loader.prepare(ofFile, ofCase);
      this.loaded = { ofFile, ofCase };
      return loader.transaction.now;
    });
  }

  /** Ending the connection rolls back its transaction. */
  close(): Promise<void> {
    return this.database.driver.close();
  }
}
