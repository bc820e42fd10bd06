import { type Diagnostic, fail, warningAt } from "../base/diagnostics.ts";
import type { VariantResult } from "../database/analyser.ts";
import {
  columnsUnder,
  type Group,
  groupColumns,
  identityColumns,
  listsIn,
} from "../language/nesting.ts";
import { type MergedColumn, mergeColumns, type ResultColumn } from "../model/result-columns.ts";
import type { GroupEntry } from "../model/whitelist/entry.ts";
import { compact, objectOf, type Shape, withNullable } from "../shapes/shape.ts";

// Under `:nested`, the names of a query's columns describe objects and lists, which are its groups:
//
//   SELECT u.id, p.id AS "posts[]__id", p.title AS "posts[]__title"
//   FROM users u LEFT JOIN posts p ON p.author = u.id
//
// This file answers three questions about each group. Can it be absent? Which of its columns can be
// NULL when it is present? And do the joins repeat its items, so that the server must merge them?

const NESTING_HINT =
  'Name columns like author__name for an object, and "posts[]__title" for a list.';

export interface NestedResult {
  row: Shape;
  root: Group;
  /** How the server assembles each group. An inner group comes before the one that holds it. */
  groups: GroupEntry[];
  /** The flat columns, of which more can be NULL than `!` says. */
  columns: MergedColumn[];
}

/** The result's columns by name, as they are in the rows that meet some assumption. */
type Columns = Map<string, MergedColumn>;

/** How the server tells whether a row has a group. */
interface Presence {
  /** The group is absent where all the `witnesses` are NULL. */
  mayBeAbsent: boolean;
  witnesses: string[];
  /** As in `GroupEntry`. Undefined leaves it to all of the group's columns. */
  decidedBy?: string[];
}

type Field = [key: string, shape: Shape, optional: boolean];

/** Whether the columns hold a whole unique key of some table, so that equal values mean one row. */
function holdUniqueKey(columns: MergedColumn[]): boolean {
  const sources = columns.flatMap(({ entry, variants: [first] }) =>
    entry.optional ? [] : (first.source ?? []),
  );
  // A unique key allows any number of rows with NULL.
  const isHeld = (table: string, column: string): boolean =>
    sources.some((one) => one.table === table && one.column === column && one.notNull);
  return sources.some(({ table, uniqueKeys }) =>
    uniqueKeys.some((key) => key.every((column) => isHeld(table, column))),
  );
}

/** A column such as `count(p.id)`, which is a copy of no table's column. */
const isComputed = ({ variants }: MergedColumn): boolean => variants.every(({ source }) => !source);

/** A column of a table that always has a row, so that its NULL is a stored NULL. */
const isFromMatchedTable = ({ variants }: MergedColumn): boolean =>
  variants.every(({ source, unmatched }) => source && !unmatched);

const isNullableIn = (cases: Columns[], name: string): boolean =>
  cases.some((columns) => columns.get(name)?.shape.nullable);

/** `posts[]__` for `posts[]__title`. */
const groupPrefix = (name: string): string => name.slice(0, name.lastIndexOf("__") + 2);

/**
 * The columns whose `!` holds only where their group is present, since an outer join may leave the
 * whole group out. In an object whose joined columns all have `!`, it says that the join matches.
 */
function findForcedInGroups(results: VariantResult[]): Set<string> {
  const joined = results
    .flatMap((result) => result.describeColumns())
    .filter(({ key, unmatched }) => unmatched && key.includes("__"));
  const mayBeAbsent = (prefix: string): boolean =>
    prefix.includes("[]") ||
    joined.some(({ key, isForced }) => !isForced && key.startsWith(prefix));
  const forced = joined.filter(({ key, isForced }) => isForced && mayBeAbsent(groupPrefix(key)));
  return new Set(forced.map(({ key }) => key));
}

class NestedRow {
  private readonly groups: GroupEntry[] = [];
  private readonly results: VariantResult[];
  private readonly diagnostics: Diagnostic[];
  private readonly forcedInGroups: Set<string>;
  private readonly columns: Columns;

  constructor(results: VariantResult[], diagnostics: Diagnostic[]) {
    this.results = results;
    this.diagnostics = diagnostics;
    this.forcedInGroups = findForcedInGroups(results);
    this.columns = this.assumeNotNull([]);
  }

  describe(): NestedResult {
    const root = groupColumns([...this.columns.keys()], (name, message) =>
      fail(this.column(name).variants[0].at, "bad-nesting", message, NESTING_HINT),
    );
    const row = this.describeObject(root, [this.columns], false);
    // The server merges the rows that a list repeats, so the row needs a key too.
    if (listsIn(root).length > 0 && !this.hasUniqueKey(root)) this.warnOfMissingKey(root);
    return { row, root, groups: this.groups, columns: [...this.columns.values()] };
  }

  private column(name: string): MergedColumn {
    return this.columns.get(name) as MergedColumn;
  }

  /** Infers all columns again, for the rows in which the named ones are not NULL. */
  private assumeNotNull(names: string[]): Columns {
    const relax = (column: ResultColumn): ResultColumn => {
      const isPresent = names.some((name) => name.startsWith(groupPrefix(column.key)));
      if (isPresent || !this.forcedInGroups.has(column.key)) return column;
      return { ...column, nullable: true, shape: withNullable(column.shape, true) };
    };
    const merged = mergeColumns(
      this.results.map((result) => result.describeColumns(names).map(relax)),
    );
    return new Map(merged.map((column) => [column.entry.name, column]));
  }

  /**
   * The shape of a group's object, or of one item of its list. `cases` has the columns for each way
   * in which the group can be present. `isRepeated` says that a list outside it multiplies its
   * rows.
   */
  private describeObject(group: Group, cases: Columns[], isRepeated: boolean): Shape {
    // Two lists side by side come from two joins, and each repeats the rows of the other.
    const repeatsMembers = isRepeated || listsIn(group).length > 1;
    const fields = [...group.members].map(([key, member]): Field => {
      if (typeof member === "string") {
        const { shape, entry } = this.column(member);
        return [key, withNullable(shape, isNullableIn(cases, member)), entry.optional === true];
      }
      const optional = columnsUnder(member).every((name) => this.column(name).entry.optional);
      return [key, this.describeGroup(member, cases, repeatsMembers), optional];
    });
    return objectOf(fields);
  }

  /** The shape of an inner object or list. It also records how the server assembles it. */
  private describeGroup(group: Group, outerCases: Columns[], isRepeated: boolean): Shape {
    const { mayBeAbsent, witnesses, decidedBy } = this.findPresence(group, outerCases);
    // Where one witness has a value, its table has a row, and NOT NULL holds again for the others.
    const cases = mayBeAbsent ? witnesses.map((name) => this.assumeNotNull([name])) : outerCases;
    const shape = this.describeObject(group, cases, isRepeated);
    const distinct = group.list && this.mergesEqualItems(group, isRepeated);
    const forced = [...this.forcedInGroups].filter(
      (name) => groupPrefix(name) === `${group.prefix}__`,
    );
    this.groups.push(
      compact({
        prefix: group.prefix,
        nullable: (mayBeAbsent && !group.list) || undefined,
        decidedBy,
        forced: forced.length > 0 ? forced : undefined,
        distinct: distinct || undefined,
      }),
    );
    return group.list ? { type: "array", items: shape } : withNullable(shape, mayBeAbsent);
  }

  private findPresence(group: Group, cases: Columns[]): Presence {
    const names = columnsUnder(group);
    const witnesses = names.filter(
      (name) => isNullableIn(cases, name) || this.column(name).entry.optional,
    );
    const neverNull = names.filter((name) => !witnesses.includes(name));

    if (neverNull.length > 0) {
      // In `p.id AS post__id, count(c.id) AS post__comments`, the count has a value even where the
      // outer join found no post. The other columns must then decide.
      const areComputed = neverNull.every((name) => isComputed(this.column(name)));
      if (areComputed && this.standsForOuterJoinedTable(group))
        return { mayBeAbsent: true, witnesses, decidedBy: witnesses };
      return { mayBeAbsent: false, witnesses };
    }
    // In `u.city AS address__city FROM users u`, the object is there even if the city is NULL.
    if (names.every((name) => isFromMatchedTable(this.column(name))))
      return { mayBeAbsent: false, witnesses, decidedBy: group.list ? [] : undefined };
    return { mayBeAbsent: true, witnesses };
  }

  /** Whether the group's `id`, or else its first column, is the key of an outer-joined table. */
  private standsForOuterJoinedTable({ members }: Group): boolean {
    const name = members.get("id") ?? members.values().next().value;
    if (typeof name !== "string") return false;
    const column = this.column(name);
    return holdUniqueKey([column]) && column.variants.every(({ unmatched }) => unmatched);
  }

  private hasUniqueKey(group: Group): boolean {
    return holdUniqueKey(identityColumns(group).map((name) => this.column(name)));
  }

  /**
   * Whether the server merges a list's equal items. With a unique key, that is always safe. Without
   * one, it is done only where joins repeat the items, and it may merge two that are different
   * rows.
   */
  private mergesEqualItems(list: Group, isRepeated: boolean): boolean {
    if (this.hasUniqueKey(list)) return true;
    if (!isRepeated && listsIn(list).length === 0) return false;
    this.warnOfMissingKey(list);
    return true;
  }

  private warnOfMissingKey(group: Group): void {
    const [first] = identityColumns(group);
    if (first === undefined) return;
    const { at } = this.column(first).variants[0];
    const subject = group.prefix ? `"${group.prefix}"` : "the row";
    const message = `No unique key is among the columns of ${subject}, so two that are equal become one.`;
    this.diagnostics.push(
      warningAt(at, "nested-without-key", message, "Select its primary key too."),
    );
  }
}

/** Works out the shape of a `:nested` row, and how the server must assemble it. */
export function describeNested(results: VariantResult[], diagnostics: Diagnostic[]): NestedResult {
  return new NestedRow(results, diagnostics).describe();
}
