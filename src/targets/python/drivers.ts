import type { EngineName } from "../../config/settings.ts";
import type { TargetProject } from "../target.ts";

/** How generated functions reach one kind of database. */
export interface PythonDriver {
  /** The module in templates/python that runs them, and the file with its value conversions. */
  module: string;
  support: string;
  /** The annotations of a function's first parameter, and the import that they need. */
  connection: string;
  asyncConnection: string;
  imports: string;
  /** A plan's SQL with the driver's own placeholders. */
  respell(sql: string, dialect: TargetProject["dialect"]): string;
}

export const DRIVERS: Record<EngineName, PythonDriver> = {
  postgres: {
    module: "_postgres",
    support: "_text.py",
    connection: "Connection[Any]",
    asyncConnection: "AsyncConnection[Any]",
    imports: "from psycopg import AsyncConnection, Connection",
    respell: (sql, dialect) =>
      dialect.mapPlaceholders(
        sql,
        (_, index) => `%(p${index})s`,
        (other) => other.replaceAll("%", "%%"),
      ),
  },
  sqlite: {
    module: "_sqlite",
    support: "_stored.py",
    connection: "Connection",
    asyncConnection: "Connection",
    imports: "from sqlite3 import Connection",
    respell: (sql) => sql,
  },
};
