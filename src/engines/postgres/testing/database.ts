import type { SourceFile } from "../../../base/source-file.ts";
import { Pool } from "../../../database/pool.ts";
import type {
  FixtureStatement,
  TestDatabase,
  TestDatabaseOptions,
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
const REFUSED: [opening: RegExp, hint: string][] = [
  [
    /^(begin|start|commit|end|rollback|abort|savepoint|release|prepare transaction|set transaction)\b/,
    "Each case runs in a transaction of Squeal's, which is rolled back. Remove this statement.",
  ],
  [
    /^(prepare|deallocate|discard|load)\b/,
    "A rollback would not undo it, and it would reach the next case.",
  ],
  [/^copy\b/, "Write the rows under the table's name, or as an INSERT."],
];

function splitFixture(file: SourceFile): FixtureStatement[] {
  return statementsAsWritten(file).map(({ span, opening }) => {
    for (const [pattern, hint] of REFUSED) {
      const words = pattern.exec(opening)?.[0];
      if (words) return { span, refusal: { words: words.toUpperCase(), hint } };
    }
    return { span };
  });
}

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
    splitFixture,
  };
}
