import { errorAt, Problem, startOf } from "../project/diagnostics.ts";
import type { Source } from "../project/source.ts";
import { type Connection, quoteLiteral, selectRows } from "./connection.ts";

/** A schema file under the name that the database records: its path from the project's root, with slashes. */
export interface Migration extends Source {
  name: string;
}

export interface AppliedMigration {
  name: string;
  checksum: string;
}

/** Stored in users' databases, so every later release must be able to read it. */
export const CREATE_MIGRATIONS_TABLE = `
  CREATE SCHEMA IF NOT EXISTS squeal;
  CREATE TABLE IF NOT EXISTS squeal.migrations (
    position   integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name       text NOT NULL UNIQUE,
    checksum   text NOT NULL,
    applied_at timestamptz NOT NULL DEFAULT now()
  )`;

/** Of the decoded text, so that line ends, encoding and a last line break make no difference. */
export const checksumOf = ({ text }: Source): string => Bun.SHA256.hash(text.trimEnd(), "hex");

export const recordSql = (migration: Migration): string =>
  `INSERT INTO squeal.migrations (name, checksum) VALUES (${quoteLiteral(migration.name)}, '${checksumOf(migration)}')`;

export function readApplied(connection: Pick<Connection, "run">): Promise<AppliedMigration[]> {
  return selectRows(connection, "SELECT name, checksum FROM squeal.migrations ORDER BY position");
}

/** The files still to apply. Throws if the files no longer tell the history that the database has. */
export function pendingMigrations(files: Migration[], applied: AppliedMigration[], startOver: string): Migration[] {
  const recorded = new Map(applied.map(({ name, checksum }) => [name, checksum]));
  const lastApplied = files.findLastIndex((file) => recorded.has(file.name));
  const problems = files.flatMap((file, index) => {
    const checksum = recorded.get(file.name);
    if (checksum !== undefined && checksum !== checksumOf(file)) {
      const hint = `Undo the edit and put the change in a new file, or ${startOver}.`;
      return [errorAt(startOf(file), "migration-edited", "This file has changed since the database applied it.", hint)];
    }
    if (checksum !== undefined || index > lastApplied) return [];
    const message = `This file is new, but sorts before ${files[lastApplied]?.name}, which is applied already.`;
    return [errorAt(startOf(file), "migration-order", message, `Rename it to come last, or ${startOver}.`)];
  });
  for (const { name } of applied.filter((one) => !files.some((file) => file.name === one.name))) {
    problems.push(
      errorAt(
        startOf(name),
        "migration-missing",
        "The database applied this file, which is gone.",
        `Bring it back, or ${startOver}.`,
      ),
    );
  }
  if (problems.length > 0) throw new Problem(...problems);
  return files.slice(lastApplied + 1);
}
