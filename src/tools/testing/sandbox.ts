import { Failure, messageOf } from "../../base/diagnostics.ts";
import { workingTree } from "../../base/files.ts";
import type { Config } from "../../config/config.ts";
import { type Connection, ConnectionLost, DatabaseError } from "../../database/connection.ts";
import { Pool } from "../../database/pool.ts";
import { findEngine } from "../../engines/index.ts";
import { DatabaseAddress } from "../../engines/postgres/address/address.ts";
import { Dialer } from "../../engines/postgres/address/dialer.ts";
import { RemoteConnection } from "../../engines/postgres/driver/connection.ts";
import { EmbeddedConnection } from "../../engines/postgres/embedded/connection.ts";
import type { Migration } from "../../schema/history.ts";
import { readMigrations } from "../../schema/read.ts";
import type { Pipeline } from "../../server/pipeline.ts";
import { NESTED } from "../../server/transactions.ts";
import { pipelineWith } from "../runner/pipelines.ts";
import type { Fixture } from "./fixtures.ts";
import { TestTransaction } from "./test-transaction.ts";

async function openInMemory(schema: Migration[]): Promise<Connection> {
  const connection = await EmbeddedConnection.open(undefined, schema);
  try {
    await connection.upgrade({ schema });
    return connection;
  } catch (error) {
    await connection.close();
    throw error;
  }
}

/**
 * The database that cases run on. A timeout costs it its connection, and the next one is set up the
 * same way.
 */
export class Sandbox {
  readonly pipeline: Pipeline;
  private readonly pool = new Pool(1, () => this.open());
  private readonly connect: () => Promise<Connection>;
  private readonly description: string;
  private transaction: TestTransaction | undefined;
  /** The fixtures of the case under way. */
  private loaded: Parameters<TestTransaction["prepare"]> | undefined;

  /** Without `database`, it is embedded Postgres in memory, whatever the config says. */
  constructor(config: Config, database: string | undefined) {
    const dialer = database === undefined ? undefined : new Dialer(new DatabaseAddress(database));
    const schema = dialer ? [] : readMigrations(config, workingTree, findEngine(config));
    if (!dialer && schema.length === 0 && config.settings.server?.connectionString !== undefined)
      throw new Failure(
        "There are no schema files to load. Name a database to test on with --database URL.",
      );
    this.connect = dialer ? () => RemoteConnection.open(dialer) : () => openInMemory(schema);
    this.description = dialer ? `Postgres at ${dialer.address.describe()}` : "embedded Postgres";
    this.pipeline = pipelineWith(NESTED, config, { pool: this.pool });
  }

  private async open(): Promise<Connection> {
    const connection = await this.connect();
    try {
      this.transaction = await TestTransaction.begin(connection, this.pipeline.limits.statementMs);
      this.pipeline.executor.forgetTypes();
      if (this.loaded) await this.transaction.prepare(...this.loaded);
      return connection;
    } catch (error) {
      await connection.close();
      throw error;
    }
  }

  /** Waits until the last request has let go of the connection. */
  async use<T>(work: (transaction: TestTransaction) => T | Promise<T>): Promise<T> {
    try {
      return await this.pool.use(async () => work(this.transaction as TestTransaction));
    } catch (error) {
      if (!(error instanceof ConnectionLost || error instanceof DatabaseError)) throw error;
      throw new Failure(
        `Cannot run tests on ${this.description}: ${messageOf(error).replace(/\.$/, "")}. To use another, pass --database URL.`,
      );
    }
  }

  /** Returns what `now()` gives in the case. */
  async prepare(ofFile: Fixture[], ofCase: Fixture[]): Promise<string> {
    this.loaded = undefined;
    return this.use(async (transaction) => {
      await transaction.prepare(ofFile, ofCase);
      this.loaded = [ofFile, ofCase];
      return transaction.now;
    });
  }

  /** Postgres rolls back a transaction whose connection ends. */
  close(): Promise<void> {
    return this.pool.close();
  }
}
