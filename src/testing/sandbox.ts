import { DatabaseAddress } from "../database/address/address.ts";
import { Dialer } from "../database/address/dialer.ts";
import { type Connection, ConnectionLost, DatabaseError } from "../database/connection.ts";
import { EmbeddedConnection } from "../database/embedded/connection.ts";
import type { Migration } from "../database/migrate/history.ts";
import { Pool } from "../database/pool.ts";
import { RemoteConnection } from "../database/remote.ts";
import type { Config } from "../project/config.ts";
import { Failure, messageOf } from "../project/diagnostics.ts";
import { workingTree } from "../project/files.ts";
import { readMigrations } from "../project/schema-files.ts";
import type { Engine } from "../server/engine.ts";
import { NESTED } from "../server/transactions.ts";
import { engineWith } from "../trial/engines.ts";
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

/** The database that cases run on. A timeout costs it its connection, and the next one is set up the same way. */
export class Sandbox {
  readonly engine: Engine;
  private readonly pool = new Pool(1, () => this.open());
  private readonly connect: () => Promise<Connection>;
  private readonly description: string;
  private transaction: TestTransaction | undefined;
  /** The fixtures of the case under way. */
  private loaded: Parameters<TestTransaction["prepare"]> | undefined;

  /** Without `database`, it is embedded Postgres in memory, whatever the config says. */
  constructor(config: Config, database: string | undefined) {
    const dialer = database === undefined ? undefined : new Dialer(new DatabaseAddress(database));
    const schema = dialer ? [] : readMigrations(config, workingTree);
    if (!dialer && schema.length === 0 && config.settings.server?.connectionString !== undefined)
      throw new Failure("There are no schema files to load. Name a database to test on with --database URL.");
    this.connect = dialer ? () => RemoteConnection.open(dialer) : () => openInMemory(schema);
    this.description = dialer ? `Postgres at ${dialer.address.describe()}` : "embedded Postgres";
    this.engine = engineWith(NESTED, config, { pool: this.pool });
  }

  private async open(): Promise<Connection> {
    const connection = await this.connect();
    try {
      this.transaction = await TestTransaction.begin(connection, this.engine.limits.statementMs);
      this.engine.executor.forgetTypes();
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
