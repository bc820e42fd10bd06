import type { SeedRecord } from "../../../database/upgrade.ts";
import type { Migration } from "../../../schema/history.ts";
import type { EmbeddedPostgres } from "../embedded/postgres.ts";
import { loadSchemaFile } from "../schema/load.ts";
import { quoteLiteral, selectRows } from "../sql.ts";

export async function readSeeded(database: EmbeddedPostgres): Promise<SeedRecord[]> {
  await database.run(
    "CREATE TABLE IF NOT EXISTS squeal.seeds (name text PRIMARY KEY, checksum text NOT NULL)",
  );
  return selectRows(database, "SELECT name, checksum FROM squeal.seeds");
}

const recordSql = ({ name, checksum }: SeedRecord): string =>
  `INSERT INTO squeal.seeds VALUES (${quoteLiteral(name)}, ${quoteLiteral(checksum)})`;

/** For a database that has been given another's rows, the seeded ones among them. */
export async function carrySeeds(from: EmbeddedPostgres, to: EmbeddedPostgres): Promise<void> {
  await readSeeded(to);
  for (const seeded of await readSeeded(from)) await to.run(recordSql(seeded));
}

export const applySeed = (
  database: EmbeddedPostgres,
  seed: Migration,
  record: SeedRecord,
): Promise<void> => loadSchemaFile(database, seed, { record: recordSql(record) });
