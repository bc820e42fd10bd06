import type { CompiledVariable } from "../../model/compiled-query.ts";
import type { TableOutline } from "../../model/schema.ts";
import type { Table } from "../../model/table.ts";
import type { Entry } from "../../model/whitelist/entry.ts";
import type { TrialResult } from "../runner/trial.ts";

// What the dev server tells the console's page, and the Vite plugin.

/** The table browser's page, and the most of a cell that it shows. */
export const PAGE_ROWS = 50;
export const CELL_LENGTH = 200;

export interface ShownQuery {
  /** Stays the same while the query is edited. */
  id: string;
  file: string;
  doc: string;
  entry: Entry;
  variables: (CompiledVariable & { type: string })[];
  /** The result's TypeScript type. */
  result: string;
}

export interface ShownDiagnostic {
  severity: string;
  code: string;
  message: string;
  hint: string;
  file: string;
  line: number;
  column: number;
  place: string;
  frame: string;
}

export interface ShownRequest {
  time: string;
  query: string;
  outcome: string;
  status: number;
  durationMs: number;
  message?: string;
}

export interface ConsoleState {
  database: string;
  queries: ShownQuery[];
  diagnostics: ShownDiagnostic[];
  tables: TableOutline[];
  /** Each `@route` line and each key of the config's `routes`, as they are being served. */
  routes: string[];
}

export interface ShownAudit {
  queryCount: number;
  diagnostics: ShownDiagnostic[];
  access: {
    table: string;
    action: string;
    who: string[];
    rows: string;
    columns: string[];
    queries: string[];
  }[];
  unseenCode: { kind: string; name: string; file: string; who: string }[];
  silenced: { query: string; rule: string; reason: string }[];
}

export interface ShownResult extends TrialResult {
  /** Its first rows, of `rowCount`. */
  table?: Table;
  rowCount?: number;
}
