import type { SourceFile } from "../../../base/source-file.ts";
import type { Connection, SqlRunner } from "../../../database/connection.ts";
import type { Migration } from "../../../schema/history.ts";

/** The part of migrating in which a real server and embedded Postgres differ. */
export interface FileRunner extends SqlRunner, Pick<Connection, "close"> {
  readonly description: string;
  /** The schemas that the connection string selects. The rest may be someone else's. */
  readonly ownSchemas?: string[];
  apply(migration: Migration): Promise<void>;
  wipe(schema: SourceFile[]): Promise<void>;
}
