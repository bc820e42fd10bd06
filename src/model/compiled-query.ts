import type { Modifier } from "../language/header.ts";
import type { Shape } from "../shapes/shape.ts";
import type { ServerPlan } from "./server-plan.ts";
import type { Entry } from "./whitelist/entry.ts";

export interface CompiledVariable {
  name: string;
  shape: Shape;
  /** It may be left out. */
  optional: boolean;
  provided: boolean;
  default?: unknown;
  doc?: string;
}

/** All that the emitters know of a query. It is plain JSON. */
export interface CompiledQuery {
  entry: Entry;
  doc: string[];
  variables: CompiledVariable[];
  /** One row; for `:pluck`, one value. Absent under `:exec` and `:execresult`. */
  row?: Shape;
  /** For a mutation: the constraints that it can violate, if they are known. */
  constraints?: string[];
  /** For a `:server` query. */
  server?: ServerPlan;
}

export const has = (entry: Pick<Entry, "modifiers">, modifier: Modifier): boolean =>
  entry.modifiers?.includes(modifier) === true;
