import type { Binding } from "../language/render.ts";
import type { Fork } from "../language/template.ts";
import type { Shape } from "../shapes/shape.ts";
import type { GroupEntry } from "./whitelist/entry.ts";

// A `:server` query as data, for the generated TypeScript and Python to run with no compiler at
// hand.

/** As much of a type as it takes to read its cells. */
export interface TextType {
  builtIn?: string;
  /** The default is a comma. */
  delimiter?: string;
  base?: TextType;
  element?: TextType;
  fields?: { name: string; type: TextType }[];
}

export interface PlannedColumn extends TextType {
  key: string;
  nullable?: true;
  /** An int8 that is given as a number. */
  count?: true;
}

export interface VariableSlot {
  variable: string;
  /** Where each field of `rows(…)` is bound by itself: which one. */
  field?: string;
  delimiter?: string;
  /** As in its `Binding`, where the SQL has no cast that converts the value. */
  type?: string;
  fields?: Binding["fields"];
}

/** What a placeholder stands for: a variable, or a column of an earlier statement. */
export type PlannedSlot =
  VariableSlot | { step: string; column: string; statement: number; index: number };

export interface PlannedStatement {
  /** For any driver: a parameter that one might reinterpret is cast from text. */
  text: string;
  /** What Squeal's own functions send, where that differs. */
  sent?: string;
  slots: PlannedSlot[];
  /** Its columns, as a position in `results`, if they are read. */
  result?: number;
  /** Its columns could not be cast to text, so the driver must hand over their bytes. */
  raw?: true;
  /** It cannot return a number of rows that `:one` refuses, or the database then fails it. */
  guarded?: true;
  /** The database's names for its columns, if they must be found by name among those it gives. */
  names?: string[];
  /**
   * For a connection that keeps the last count and id of any statement: whether this one sets the
   * count, and whether each row that it counts sets the id. Only `:execresult` asks for the id.
   */
  effect?: "changes" | "inserts" | "mayInsert";
}

export interface ServerPlan {
  name: string;
  returns: "many" | "one" | "stream" | "exec" | "execresult";
  /** As in `Entry`. */
  certainRow?: true;
  pluck?: true;
  /** As in `CompiledQuery`. */
  hasInsertId?: true;
  /** Present under `:nested`. */
  groups?: GroupEntry[];
  /** Present for a mutation: the tables that it may change. */
  writes?: string[];
  timeoutMs?: number;
  isolation?: string;
  expectRows?: { min: number; max?: number; status?: number };
  /** As in the client's `Definition`. The TypeScript target sets it. */
  roundsFractions?: true;
  variables: Shape;
  defaults: Record<string, unknown>;
  forks: Fork[];
  /** By key. An UPDATE with nothing to set has none. */
  variants: Record<string, PlannedStatement[]>;
  results: PlannedColumn[][];
}

/** In the error of a `guarded` statement that met a second row, or lacked a certain one. */
export const SECOND_ROW = "squeal_second_row";
