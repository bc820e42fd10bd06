import type { SourceFile } from "../base/source-file.ts";
import type { Migration } from "../schema/history.ts";
import type { ScriptReader } from "../schema/scripts.ts";
import type { Connection } from "./connection.ts";

/** A database to migrate. Nobody else migrates it for as long as this is open. */
export interface Migrator extends Pick<Connection, "run" | "close"> {
  /** For messages. It holds no secret. */
  readonly description: string;
  /** The schema of `?schema=`. The rest of the database may be someone else's. */
  readonly schema?: string;
  /** Applies a file and records it. */
  apply(migration: Migration): Promise<void>;
  /** Leaves the database empty. */
  wipe(schema: SourceFile[]): Promise<void>;
}

export interface Migrating {
  scripts: ScriptReader;
}
