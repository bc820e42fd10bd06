import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { Failure } from "../../base/diagnostics.ts";

/** The database of a project with no connection string, from the project's root. */
export const EMBEDDED_FILE = ".squeal/data.sqlite";

/** The file behind `sqlite:app.db`, `sqlite:/var/lib/app.db` or `sqlite:///var/lib/app.db`. */
export function findDatabaseFile(root: string, connectionString: string | undefined): string {
  if (connectionString === undefined) return resolve(root, EMBEDDED_FILE);
  const [, path] = /^\s*sqlite3?:(.+?)\s*$/is.exec(connectionString) ?? [];
  // The text is not shown, since another database's may hold a password.
  if (!path)
    throw new Failure("A connection string for SQLite is sqlite: and a path, as in sqlite:app.db.");
  if (/^(\/\/)?:memory:|\?/.test(path))
    throw new Failure("A connection string for SQLite names a file, and takes no options.");
  if (path.startsWith("///")) return fileURLToPath(`file:${path}`);
  return resolve(root, path.replace(/^\/\//, ""));
}
