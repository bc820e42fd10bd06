import { statSync } from "node:fs";
import { Failure } from "../../../base/diagnostics.ts";
import { Pool } from "../../../database/pool.ts";
import {
  type FixtureRule,
  judgeFixture,
  OUTLIVES_CASE_HINT,
  OWN_TRANSACTION_HINT,
  type TestDatabase,
  type TestDatabaseOptions,
} from "../../../database/testing.ts";
import { type Migration, pendingMigrations } from "../../../schema/history.ts";
import { SqliteConnection } from "../driver/connection.ts";
import { createDriver } from "../driver/driver.ts";
import { IN_MEMORY } from "../driver/open.ts";
import { findDatabaseFile } from "../location.ts";
import { openExisting } from "../migrate/database-file.ts";
import { loadSchema } from "../schema/load.ts";
import { statementsAsWritten } from "../schema/script.ts";
import type { TypeName } from "../values/types.ts";
import type { AnnotatedTypes } from "./table.ts";
import { SqliteTestTransaction } from "./transaction.ts";

const REFUSED: FixtureRule[] = [
  [/^(begin|commit|end|rollback|savepoint|release)\b/, OWN_TRANSACTION_HINT],
  [/^(pragma|attach|detach|vacuum)\b/, OUTLIVES_CASE_HINT],
];

/** SQLite lets a database that was loaded into memory grow to 1 GB. */
const MOST_BYTES = 900 * 1024 * 1024;
/** The two bytes of a file's header that say whether it has a log, as none in memory can. */
const JOURNAL_BYTES = [18, 20] as const;

function copyFile(path: string): Uint8Array {
  using database = openExisting(path);
  if (statSync(path).size > MOST_BYTES)
    throw new Failure(
      `Tests run on a copy in memory, and ${path} is over 900 MB. Name a smaller database.`,
    );
  return database.serialize().fill(1, ...JOURNAL_BYTES);
}

function buildFromSchema(schema: Migration[]): Uint8Array {
  using database = loadSchema(pendingMigrations({ schema }, [], { remedy: "" }));
  return database.serialize();
}

/** Only annotations can make a STRICT table's column a boolean, a time or JSON. */
async function readAnnotatedTypes({
  config,
  schema,
  url,
}: TestDatabaseOptions): Promise<AnnotatedTypes> {
  if (!schema.some(({ text }) => /--\s*@(type|json)/i.test(text))) return new Map();
  const { openCatalog } = await import("../analysis/analyser.ts");
  const catalog = await openCatalog({ config, schema, connectionString: url });
  using _ = catalog.database;
  const listTypes = (table: string): [string, TypeName][] =>
    (catalog.findTable(table)?.columns ?? []).map(({ name, value }) => [
      name,
      value.type as TypeName,
    ]);
  return new Map(catalog.listRows().map(({ name }) => [name, new Map(listTypes(name))]));
}

/**
 * Tests run in memory, also with `--database`: a transaction on the file itself would keep a
 * running server from writing. The connection is made again whenever a timeout or a statement's own
 * ROLLBACK has ended the last one.
 */
export function openTestDatabase(options: TestDatabaseOptions): TestDatabase {
  const { config, url, schema, statementMs, onBegin } = options;
  const path = url === undefined ? undefined : findDatabaseFile(config.root, url);
  let image: Uint8Array | undefined;
  let types: AnnotatedTypes | undefined;
  const pool = new Pool(1, async () => {
    image ??= path === undefined ? buildFromSchema(schema) : copyFile(path);
    types ??= await readAnnotatedTypes(options);
    const connection = await SqliteConnection.open({
      file: IN_MEMORY,
      writes: true,
      lockWaitMs: 0,
    });
    try {
      await onBegin(await SqliteTestTransaction.begin(connection, image, types, statementMs));
      return connection;
    } catch (error) {
      await connection.close();
      throw error;
    }
  });
  return {
    description: path === undefined ? "SQLite in memory" : `a copy of ${path}`,
    driver: createDriver(pool),
    splitFixture: (file) => statementsAsWritten(file).map((one) => judgeFixture(one, REFUSED)),
  };
}
