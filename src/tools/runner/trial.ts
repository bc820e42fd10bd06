import type { PlanNode } from "../../database/connection.ts";

export const TRIAL_MODES = ["run", "commit", "sql", "explain", "analyze"] as const;

export interface TrialFile {
  name: string;
  type: string;
  base64: string;
}

/**
 * One run of a query that a developer asks for, from the console, the command line or a test. It is
 * plain JSON.
 */
export interface Trial {
  /** Only `commit` keeps what is written. `sql` needs no database. */
  mode: (typeof TRIAL_MODES)[number];
  /** Both are JSON objects as text, which keeps the digits of their numbers. */
  variables: string;
  provided?: string;
  /** By variable. */
  files?: Record<string, TrialFile>;
  headers: Record<string, string>;
  /**
   * Whether the project's scopes run. Provided variables with no headers stand in for the default
   * scope.
   */
  scopes: boolean;
}

export interface TriedStatement {
  sql: string;
  /** As `printParameter` shows them. */
  parameters: string[];
  plan?: PlanNode;
}

export interface TrialResult {
  /** `{"data":…}`, as a caller would get it. A stream's rows come as one list. */
  answer?: string;
  statements?: TriedStatement[];
  /** `message` has the cause too. `shown` is all that a caller would be told. */
  error?: { code: string; status: number; message: string; shown: string; details?: unknown };
  /** For a request to a route. Its body is the `data` of `answer`, even if that tells of an error. */
  response?: { status: number; headers: Record<string, string>; answer: string };
  durationMs: number;
  /** The keys of the variants that it ran. */
  variants: string[];
}
