import type { Shape } from "../shapes/shape.ts";
import type { ServerPlan } from "./server-plan.ts";
import type { Entry, EntryModifier } from "./whitelist/entry.ts";

export interface CompiledVariable {
  name: string;
  shape: Shape;
  /** It may be left out. */
  optional: boolean;
  provided: boolean;
  default?: unknown;
  doc?: string;
}

/** One pair of `@page`: the next page starts with this variable set to the last row's column. */
export interface PageKey {
  variable: string;
  column: string;
}

/** All that the emitters know of a query. It is plain JSON. */
export interface CompiledQuery {
  entry: Entry;
  doc: string[];
  variables: CompiledVariable[];
  /** One row; for `:pluck`, one value. Absent under `:exec` and `:execresult`. */
  row?: Shape;
  /** For `:execresult`: its result has `lastInsertId` beside `rowsAffected`. */
  hasInsertId?: true;
  /** The table of which `row` is a whole row, as it is stored. */
  table?: string;
  /** The labels that a CHECK or an annotation allows the columns it returns, by `table.column`. */
  labels?: Record<string, string[]>;
  paging?: PageKey[];
  /** For a mutation: the constraints that it can violate, if they are known. */
  constraints?: string[];
  /** For a `:server` query. */
  server?: ServerPlan;
}

export const has = (entry: Pick<Entry, "modifiers">, modifier: EntryModifier): boolean =>
  entry.modifiers?.includes(modifier) === true;
