import { type Diagnostic, diagnosticsOf, startOf, warningAt } from "../../../base/diagnostics.ts";
import { computeChecksum, type Migration } from "../../../schema/history.ts";
import type { EmbeddedPostgres } from "../embedded/postgres.ts";
import { loadSchemaFile } from "../schema/load.ts";
import { splitScript } from "../schema/script.ts";
import { quoteLiteral, selectRows } from "../sql.ts";

interface Seeded {
  name: string;
  checksum: string;
}

async function readSeeded(database: EmbeddedPostgres): Promise<Seeded[]> {
  await database.run(
    "CREATE TABLE IF NOT EXISTS squeal.seeds (name text PRIMARY KEY, checksum text NOT NULL)",
  );
  return selectRows(database, "SELECT name, checksum FROM squeal.seeds");
}

const recordSql = ({ name, checksum }: Seeded): string =>
  `INSERT INTO squeal.seeds VALUES (${quoteLiteral(name)}, ${quoteLiteral(checksum)})`;

/** For a database that has been given another's rows, the seeded ones among them. */
export async function carrySeeds(from: EmbeddedPostgres, to: EmbeddedPostgres): Promise<void> {
  await readSeeded(to);
  for (const seeded of await readSeeded(from)) await to.run(recordSql(seeded));
}

/**
 * Runs each seed file once in a database's life. A file that fails leaves nothing behind, and is
 * tried again.
 */
export async function applySeeds(
  database: EmbeddedPostgres,
  seeds: Migration[],
): Promise<{ seeded: string[]; diagnostics: Diagnostic[] }> {
  const before = seeds.length > 0 ? await readSeeded(database) : [];
  const seeded: string[] = [];
  const diagnostics: Diagnostic[] = [];
  try {
    for (const seed of seeds) {
      const { name } = seed;
      const checksum = computeChecksum(seed);
      const record = before.find((one) => one.name === name);
      if (record && record.checksum !== checksum) {
        const hint = "To start over with it, stop squeal dev and run squeal migrate reset.";
        diagnostics.push(
          warningAt(startOf(seed), "seed-edited", "This seed has changed since it was run.", hint),
        );
      }
      if (record || splitScript(seed).length === 0) continue;
      await loadSchemaFile(database, seed, { record: recordSql({ name, checksum }) });
      seeded.push(name);
    }
  } catch (error) {
    diagnostics.push(...diagnosticsOf(error));
  }
  return { seeded, diagnostics };
}
