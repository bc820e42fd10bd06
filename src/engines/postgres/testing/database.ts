import { Pool } from "../../../database/pool.ts";
import {
  type FixtureRule,
  judgeFixture,
  OUTLIVES_CASE_HINT,
  OWN_TRANSACTION_HINT,
  type TestDatabase,
  type TestDatabaseOptions,
} from "../../../database/testing.ts";
import type { Migration } from "../../../schema/history.ts";
import { DatabaseAddress } from "../address/address.ts";
import { Dialer } from "../address/dialer.ts";
import { RemoteConnection } from "../driver/connection.ts";
import { createDriver } from "../driver/driver.ts";
import { EmbeddedConnection } from "../embedded/connection.ts";
import { statementsAsWritten } from "../schema/script.ts";
import { PostgresTestTransaction } from "./transaction.ts";

/** Statements that a fixture may not hold. */
const REFUSED: FixtureRule[] = [
  [
    /^(begin|start|commit|end|rollback|abort|savepoint|release|prepare transaction|set transaction)\b/,
    OWN_TRANSACTION_HINT,
  ],
  [/^(prepare|deallocate|discard|load)\b/, OUTLIVES_CASE_HINT],
  [/^copy\b/, "Write the rows under the table's name, or as an INSERT."],
];

async function openInMemory(schema: Migration[]): Promise<EmbeddedConnection> {
  const connection = await EmbeddedConnection.open(undefined, schema);
  try {
    await connection.upgrade({ schema });
    return connection;
  } catch (error) {
    await connection.close();
    throw error;
  }
}

/** It connects at the pool's first use, and again whenever a timeout has cost it its connection. */
export function openTestDatabase(options: TestDatabaseOptions): TestDatabase {
  const { url, schema, hasJobs, statementMs, onBegin } = options;
  const dialer = url === undefined ? undefined : new Dialer(new DatabaseAddress(url));
  const pool = new Pool(1, async () => {
    const connection = await (dialer ? RemoteConnection.open(dialer) : openInMemory(schema));
    try {
      const transaction = await PostgresTestTransaction.begin(connection, statementMs);
      if (hasJobs) {
        const { installJobTables } = await import("../jobs/tables.ts");
        await installJobTables(connection, { inTransaction: true });
      }
      await onBegin(transaction);
      return connection;
    } catch (error) {
      await connection.close();
      throw error;
    }
  });
  return {
    description: dialer ? `Postgres at ${dialer.address.describe()}` : "embedded Postgres",
    driver: createDriver(pool),
    splitFixture: (file) => statementsAsWritten(file).map((one) => judgeFixture(one, REFUSED)),
  };
}
