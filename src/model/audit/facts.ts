import type { Action, OpenPolicy } from "../schema.ts";

// What an engine finds out about a query for `squeal audit`, which applies its rules to these
// facts.

/**
 * How much a tie says about whose rows a table holds. Looking up a note's category says nothing of
 * categories.
 */
export const EVIDENCE = { none: 0, weak: 1, strong: 2 } as const;

/** In place of a variable: the caller has shown the row's secret, or has just made the row. */
export const BY_POSSESSION = "";

/** A reason why a scan reaches only rows that have to do with the caller. */
export interface Tie {
  variable: string;
  column: string;
  evidence: number;
  /** The tables between the variable and this one. Empty for `owner = {userId}`. */
  via: string[];
}

/** One way for a row to pass a scan's conditions. Each OR gives several. */
export interface Path {
  ties: Tie[];
  /** Tests that say that the row is for everyone, such as `status = live`. */
  published: string[];
  /** All its tests of the table's columns against constants, such as `state = 2`. */
  tests: string[];
  /** The columns that are NULL. */
  empty: string[];
  /** The server has decided that this caller sees all, as in `OR {isAdmin}`. */
  trusted: boolean;
  /** Its key columns that another table's row points at. */
  lookedUpBy: string[];
  /** The provided variables that its conditions test in any way, on this table or another. */
  testedVariables: string[];
}

/** A variable that is compared with a column, or stored in it. */
export interface Binding {
  column: string;
  variable: string;
  stored: boolean;
  /** The column is a key on its own, as the id of a table of users is. */
  isKey: boolean;
  /** For a caller's variable: its offset in the entry's text. Absent for a provided one. */
  sentAt?: number;
}

/** A caller's variable that is stored in a column which points at a row of a parent table. */
export interface Reference {
  column: string;
  variable: string;
  /** The variable's offset in the entry's text. */
  sentAt: number;
  parent: string;
  parentColumn: string;
  /** The query makes sure that the row has to do with the caller. */
  isChecked: boolean;
}

/** One use of a table by a query. A CTE or a view that is used twice gives two. */
export interface TableUse {
  table: string;
  action: Action;
  /** An offset in the entry's text. */
  at: number;
  /** The columns that have a bearing on the result. */
  returned: string[];
  written: string[];
  judged: boolean;
  /** It is the DO UPDATE of an upsert, or the delete of a REPLACE. */
  onConflict: boolean;
  /** Present if row-level security applies. */
  openPolicies?: OpenPolicy[];
  paths: Path[];
  bindings: Binding[];
  references: Reference[];
}

/**
 * A table that one variant of a query limits by a provided variable, and another variant does not.
 */
export interface LostFilter {
  /** In the variant that lacks the filter. */
  use: TableUse;
  variable: string;
  /**
   * Absent if the filter is not an equality with one of the table's columns, as in
   * `level <= {clearance}`.
   */
  tie?: Tie;
  /** One way to reach a variant that has the filter. */
  keptWhen: string;
}

export interface Secret {
  name: string;
  /** It comes only from rows that are tied to a provided variable. */
  isOwn: boolean;
}

/** One way to reach the variants that a fact is true of; "" if it is true of all. */
export type Sometimes<Fact> = Fact & { when: string };

/** What one variant of a query does. */
export interface VariantFacts {
  uses: TableUse[];
  /** Each place where the text names a column of a table. */
  mentions: { table: string; at: number }[];
  unfiltered: { action: string; table: string; at: number }[];
  /** `output` is the result column's name, or "" if it has none. */
  secrets: (Secret & { output: string; at: number })[];
  unbounded: { at: number }[];
  /** What the audit cannot see into: the schema's own functions, and statements such as CALL. */
  opaque: {
    name: string;
    /** For SQL that the engine's parser cannot read: the offset of the statement that has it. */
    unreadAt?: number;
    /** It runs only for the rows that are written. */
    isTrigger?: boolean;
  }[];
}

/**
 * What an entry does, before any rule or setting is applied. It is plain JSON, and `at` is an
 * offset in `Query`.
 */
export type Facts = { [Kind in keyof VariantFacts]: Sometimes<VariantFacts[Kind][number]>[] } & {
  lostFilters: Sometimes<LostFilter>[];
  /** Why the database no longer accepts the entry. */
  fault?: string;
};
