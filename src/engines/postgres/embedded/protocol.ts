import type { Diagnostic } from "../../../base/diagnostics.ts";
import type { Parameters, Result } from "../../../database/connection.ts";
import type { Upgrade, Upgraded } from "../../../database/driver.ts";
import type { Migration } from "../../../schema/history.ts";
import type { ErrorFields } from "../errors.ts";

/** The hidden command with which the server starts its own binary as the database process. */
export const EMBEDDED_PROCESS_COMMAND = "__embedded-postgres";

/**
 * On behalf of an outside client, such as psql. `bytes` are whole messages of Postgres's protocol.
 */
export type GuestRequest = { id: number } & (
  | { step: "join"; settings: [string, string][] }
  | { step: "send"; bytes: Uint8Array }
  | { step: "leave" }
);

export interface GuestAnswer {
  bytes: Uint8Array;
  /**
   * What the client has that keeps everyone else out of the session, such as "an open transaction".
   */
  holds?: string;
  /** Differs from the one before if anything has been written since. */
  writeMark?: string;
}

export type EmbeddedRequest =
  /** With no directory, the database is in memory. */
  | { kind: "open"; directory: string | undefined; schema: Migration[] }
  | ({ kind: "upgrade" } & Upgrade)
  | { kind: "run"; sql: string; parameters: Parameters | undefined; maxBytes: number | undefined }
  | { kind: "relay"; bytes: Uint8Array }
  | ({ kind: "guest" } & GuestRequest)
  | { kind: "close" };

export type EmbeddedReply =
  /** A result that is larger than `maxBytes` is left out. */
  | { kind: "result"; result: Result | undefined; bytes: number }
  | { kind: "relay"; bytes: Uint8Array }
  | ({ kind: "guest" } & GuestAnswer)
  | ({ kind: "done" } & Upgraded)
  | { kind: "database-error"; fields: ErrorFields }
  | { kind: "problem"; diagnostics: Diagnostic[] }
  | { kind: "failure"; message: string };
