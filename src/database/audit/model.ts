import type { Literal } from "../../language/reader.ts";
import { namesSecret } from "../../model/audit/names.ts";
import type { Action, OpenPolicy } from "../../model/schema.ts";

// An engine unfolds each statement into scans, the regions that they stand in, and values. The
// other files in this folder work out the audit's facts from those, the same for every engine.

/** A table. All the scans of it in one query share one of these. */
export interface Relation {
  /** As in a whitelist's `reads` and `writes`. */
  name: string;
  /** The columns of each unique key. An expression in a key is "". */
  keys: string[][];
  /** `parent` is the name of a `Relation`. */
  foreignKeys: { columns: string[]; parent: string; parentColumns: string[] }[];
  /** The columns that are in any foreign key. */
  referringColumns: string[];
  /** Present if row-level security is on. */
  openPolicies?: OpenPolicy[];
}

/** What a column's type can hold. An enum, a flag, a time or a float is `other`. */
export type Content = "text" | "number" | "other";

/** One use of a table. A CTE or a view that is used twice gives two. */
export interface Scan {
  relation: Relation;
  action: Action;
  region: Region;
  /** The table or view that the query's own text names. */
  namedAs: string;
  /** False where its rows can only remove others from the result, as under NOT EXISTS. */
  judged: boolean;
  /** It is read with a view owner's rights, so the caller's policies do not apply. */
  asViewOwner: boolean;
  /** For the row that an upsert or a REPLACE finds in its way: the row that was to be stored. */
  collidesWith?: Scan;
  stores: [column: string, value: Value][];
}

export interface ColumnOrigin {
  kind: "column";
  scan: Scan;
  name: string;
  holds: Content;
}

export type Origin =
  | ColumnOrigin
  | { kind: "provided"; name: string }
  /** `at` is an offset into the entry's text. */
  | { kind: "caller"; name: string; at: number }
  | { kind: "constant"; literal: Literal | undefined }
  /** A function's column or a JSON key, of which only the name is known. */
  | { kind: "named"; name: string; holds: Content };

/** An expression, reduced to where it comes from. */
export interface Value {
  origin?: Origin;
  /** It equals this one, apart from a cast or an alias. */
  same?: Value;
  /** It is one of these, as a column of a UNION is. */
  options?: Value[];
  /** It is computed from these. */
  parts?: Value[];
  /** For a row, or for JSON made from one. */
  fields?: Map<string, Value>;
  /** A boolean, a count or a length, which does not show its parts. */
  summary?: boolean;
  /** Holds wherever the value is not NULL. */
  region?: Region;
}

/** A test of one value against no variable: `published`, `status = 'live'`, `owner IS NULL`. */
export interface Mark {
  value: Value;
  literal?: Literal;
  negated: boolean;
}

/**
 * Facts that hold together: a WHERE, one side of an outer join, or one branch of an OR or a UNION.
 */
export class Region {
  /** Regions that hold wherever this one does. */
  readonly implies: Region[] = [];
  /** Of each list, at least one holds. */
  readonly choices: Region[][] = [];
  readonly equalities: [Value, Value][] = [];
  readonly marks: Mark[] = [];
  /**
   * The arguments of each of the schema's own functions that answered true, as in
   * `may_see(id, {userId})`.
   */
  readonly approvals: Value[][] = [];
  /** The operands of the other tests that hold, such as `level <= {clearance}`. */
  readonly operands: Value[] = [];
  /** The values that are NULL. */
  readonly nulls: Value[] = [];
  readonly parent: Region | undefined;
  /** As under `WHERE false`. */
  impossible = false;

  constructor(parent?: Region) {
    this.parent = parent;
  }

  /**
   * Notes that a value is not NULL here, and so that the outer join or subquery behind it found a
   * row.
   */
  require(value: Value | undefined): void {
    for (let at = value; at; at = at.same) if (at.region) this.implies.push(at.region);
  }
}

/** What a query gives. */
export interface Rows {
  columns: Value[];
  /** Holds for each row. Absent for a grand total, which is there even if no row passed. */
  region?: Region;
}

/** What unfolding one statement finds, and what the audit must know of the schema around it. */
export interface Unfolded {
  scans: Scan[];
  /** Each `=` and `<>`, wherever it stands. */
  comparisons: [Value, Value][];
  /** The schema's tables. `label` is the name of a `Relation`, and `name` has no schema in it. */
  tables: { name: string; label: string }[];
  /** What a generated column, or a column of a materialized view, was computed from. */
  findStoredFrom(column: ColumnOrigin): Value | undefined;
}

export const rootOf = (value: Value): Value => (value.same ? rootOf(value.same) : value);

export function columnOf(value: Value): ColumnOrigin | undefined {
  const { origin } = rootOf(value);
  return origin?.kind === "column" ? origin : undefined;
}

function collectOrigins(value: Value, next: (value: Value) => Value[]): Origin[] {
  const seen = new Set([value]);
  for (const one of seen) for (const inner of one.same ? [one.same] : next(one)) seen.add(inner);
  return [...seen].flatMap((one) => one.origin ?? []);
}

const partsOf = ({ options = [], parts = [], fields }: Value): Value[] => [
  ...options,
  ...parts,
  ...(fields?.values() ?? []),
];

/** What the value may be, unchanged. */
export const listCandidates = (value: Value): Origin[] =>
  collectOrigins(value, (one) => one.options ?? []);

/** What can be read from the value. */
export const listContents = (value: Value): Origin[] =>
  collectOrigins(value, (one) => (one.summary ? [] : partsOf(one)));

/** All that has a bearing on the value. */
export const listInputs = (value: Value): Origin[] => collectOrigins(value, partsOf);

/** What is computed from provided variables alone is as trustworthy as they are. */
export function computedFrom(parts: Value[]): Value {
  const variable = parts.filter((part) => rootOf(part).origin?.kind !== "constant");
  const [first] = variable;
  if (!first) return parts.length > 0 ? { origin: { kind: "constant", literal: undefined } } : {};
  return variable.every((part) => rootOf(part).origin?.kind === "provided")
    ? { same: rootOf(first) }
    : { parts };
}

export function literalIn(value: Value | undefined): Literal | undefined {
  const origin = value && rootOf(value).origin;
  return origin?.kind === "constant" ? origin.literal : undefined;
}

/** Whether a column may hold a secret. */
export const looksSecret = ({ name, holds }: { name: string; holds: Content }): boolean =>
  holds !== "other" && namesSecret(name, holds);

/** The name of the variable, provided or sent, that a value is. */
export function variableOf(value: Value): string | undefined {
  const { origin } = rootOf(value);
  return origin?.kind === "provided" || origin?.kind === "caller" ? origin.name : undefined;
}
