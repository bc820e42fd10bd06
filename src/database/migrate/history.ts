import { errorAt, Problem, startOf } from "../../project/diagnostics.ts";
import type { Source } from "../../project/source.ts";
import { type Connection, quoteLiteral, selectRows } from "../connection.ts";

/** A schema file under the name that the database records: its path from the project's root, with slashes. */
export interface Migration extends Source {
  name: string;
}

export interface AppliedMigration {
  name: string;
  checksum: string;
  /** False for a file that ran outside a transaction and was cut short. */
  finished: boolean;
}

/** Stored in users' databases, so every later release must be able to read it. */
export const CREATE_MIGRATIONS_TABLE = `
  CREATE SCHEMA IF NOT EXISTS squeal;
  CREATE TABLE IF NOT EXISTS squeal.migrations (
    position   integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name       text NOT NULL UNIQUE,
    checksum   text NOT NULL,
    applied_at timestamptz
  )`;

/** Of the decoded text, so that line ends, encoding and a last line break make no difference. */
export const checksumOf = ({ text }: Source): string => Bun.SHA256.hash(text.trimEnd(), "hex");

export const recordSql = (migration: Migration, finished = true): string =>
  `INSERT INTO squeal.migrations (name, checksum, applied_at) VALUES (${quoteLiteral(migration.name)}, '${checksumOf(migration)}', ${finished ? "now()" : "NULL"})`;

export async function hasHistory(connection: Pick<Connection, "run">): Promise<boolean> {
  return (await connection.run("SELECT WHERE pg_catalog.to_regclass('squeal.migrations') IS NOT NULL")).count > 0;
}

export async function readApplied(connection: Pick<Connection, "run">): Promise<AppliedMigration[]> {
  if (!(await hasHistory(connection))) return [];
  return selectRows(
    connection,
    "SELECT name, checksum, applied_at IS NOT NULL AS finished FROM squeal.migrations ORDER BY position",
  );
}

/** The files still to apply. Throws if the files no longer tell the history that the database has. */
export function pendingMigrations(files: Migration[], applied: AppliedMigration[], startOver: string): Migration[] {
  const recorded = new Map(applied.map(({ name, checksum }) => [name, checksum]));
  const lastApplied = files.findLastIndex((file) => recorded.has(file.name));
  const problems = files.flatMap((file, index) => {
    const checksum = recorded.get(file.name);
    if (applied.some(({ name, finished }) => name === file.name && !finished)) {
      const message = "This file runs outside a transaction and did not finish, so part of it may be applied.";
      const hint = `Undo that part and run squeal migrate --retry, or finish it by hand and run squeal migrate baseline ${file.name}`;
      return [errorAt(startOf(file), "migration-unfinished", message, hint)];
    }
    if (checksum !== undefined && checksum !== checksumOf(file)) {
      const hint = `Undo the edit and put the change in a new file, or ${startOver}.`;
      return [errorAt(startOf(file), "migration-edited", "This file has changed since the database applied it.", hint)];
    }
    if (checksum !== undefined || index > lastApplied) return [];
    const message = `This file is new, but sorts before ${files[lastApplied]?.name}, which is applied already.`;
    return [errorAt(startOf(file), "migration-order", message, `Rename it to come last, or ${startOver}.`)];
  });
  const root = files[0]?.path.slice(0, -files[0].name.length) ?? "";
  for (const { name } of applied.filter((one) => !files.some((file) => file.name === one.name))) {
    problems.push(
      errorAt(
        startOf(root + name),
        "migration-missing",
        "The database applied this file, which is gone.",
        `Bring it back, or ${startOver}.`,
      ),
    );
  }
  if (problems.length > 0) throw new Problem(...problems);
  return files.slice(lastApplied + 1);
}
