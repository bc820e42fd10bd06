import type { Diagnostic } from "../../project/diagnostics.ts";
import type { ErrorFields, Parameters, Result } from "../connection.ts";
import type { Migration } from "../migrate/history.ts";

/** The hidden command with which the server starts its own binary as the database process. */
export const EMBEDDED_PROCESS_COMMAND = "__embedded-postgres";

export type EmbeddedRequest =
  | { kind: "open"; directory: string; schema: Migration[] }
  | { kind: "run"; sql: string; parameters: Parameters | undefined }
  | { kind: "close" };

export type EmbeddedReply =
  | { kind: "result"; result: Result }
  | { kind: "opened"; applied: string[] }
  | { kind: "database-error"; fields: ErrorFields }
  | { kind: "problem"; diagnostics: Diagnostic[] }
  | { kind: "failure"; message: string };
