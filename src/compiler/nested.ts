import { type Diagnostic, fail, warningAt } from "../base/diagnostics.ts";
import type { Catalog } from "../engines/postgres/analysis/catalog.ts";
import {
  type MergedColumn,
  mergeColumns,
  type ResultColumns,
} from "../engines/postgres/analysis/result.ts";
import {
  columnsUnder,
  type Group,
  groupColumns,
  identityColumns,
  listsIn,
} from "../language/nesting.ts";
import type { GroupEntry } from "../model/whitelist/entry.ts";
import { compact, objectOf, type Shape, withNullable } from "../shapes/shape.ts";

const NESTING_HINT =
  'Name columns like author__name for an object, and "posts[]__title" for a list.';

/** Whether the columns hold a whole unique key of some table, so that equal values mean one row. */
function holdKey(columns: MergedColumn[]): boolean {
  const origins = columns.flatMap(({ entry, variants }) =>
    entry.optional ? [] : (variants[0].value.origin ?? []),
  );
  return origins.some(({ relation }) => {
    const held = origins
      .filter((origin) => origin.relation === relation && origin.column.notNull)
      .map(({ column }) => column.number);
    return relation.keys.some((key) => key.every((number) => held.includes(number)));
  });
}

/** Works out the shape of a `:nested` row, and how the server must assemble it. */
export class Nesting {
  readonly groups: GroupEntry[] = [];
  readonly root: Group;
  readonly row: Shape;
  private readonly catalog: Catalog;
  private readonly variants: ResultColumns[];
  private readonly diagnostics: Diagnostic[];
  private readonly columns: Map<string, MergedColumn>;

  constructor(catalog: Catalog, variants: ResultColumns[], diagnostics: Diagnostic[]) {
    this.catalog = catalog;
    this.variants = variants;
    this.diagnostics = diagnostics;
    this.columns = this.columnsGiven([]);
    this.root = groupColumns([...this.columns.keys()], (name, message) =>
      fail(this.column(name).variants[0].at, "bad-nesting", message, NESTING_HINT),
    );
    this.row = this.objectShape(this.root, [this.columns], false);
  }

  private column(name: string): MergedColumn {
    return this.columns.get(name) as MergedColumn;
  }

  private columnsGiven(present: string[]): Map<string, MergedColumn> {
    const merged = mergeColumns(
      this.catalog,
      this.variants.map((columnsOf) => columnsOf(present)),
    );
    return new Map(merged.map((column) => [column.entry.name, column]));
  }

  /**
   * `cases` are the ways in which this object can come to exist, each with what is then known of
   * every column.
   */
  private objectShape(group: Group, cases: Map<string, MergedColumn>[], repeated: boolean): Shape {
    const isNullable = (name: string): boolean =>
      cases.some((columns) => columns.get(name)?.shape.nullable);
    const lists = listsIn(group);
    const fields = [...group.members].map(([key, member]): [string, Shape, boolean] => {
      if (typeof member === "string")
        return [
          key,
          withNullable(this.column(member).shape, isNullable(member)),
          this.column(member).entry.optional === true,
        ];
      const names = columnsUnder(member);
      const optional = names.every((name) => this.column(name).entry.optional);
      const isCertain = (name: string): boolean =>
        !isNullable(name) && !this.column(name).entry.optional;
      const fromOwnTable = (name: string): boolean =>
        this.column(name).variants.every(({ value }) => value.origin && !value.unmatched);
      const certain = names.filter(isCertain);
      // A count or a COALESCE has a value even where the join found nothing, so the joined table's
      // key must decide.
      const isComputed = (name: string): boolean =>
        this.column(name).variants.every(({ value }) => !value.origin);
      const keyDecides =
        certain.length > 0 && certain.every(isComputed) && this.startsWithOuterKey(member);
      const deciding = names.filter((name) => !isCertain(name));
      const mayVanish = keyDecides || (certain.length === 0 && !names.every(fromOwnTable));
      const isAlwaysListed = member.list && !mayVanish && certain.length === 0;
      const inner = mayVanish ? deciding.map((name) => this.columnsGiven([name])) : cases;
      const multiplied = repeated || lists.length > 1;
      const shape = this.objectShape(member, inner, multiplied);
      this.groups.push(
        compact({
          prefix: member.prefix,
          nullable: (mayVanish && !member.list) || undefined,
          decidedBy: keyDecides ? deciding : isAlwaysListed ? [] : undefined,
          distinct: (member.list && this.isDistinct(member, multiplied)) || undefined,
        }),
      );
      return [
        key,
        member.list ? { type: "array", items: shape } : withNullable(shape, mayVanish),
        optional,
      ];
    });
    if (group === this.root && lists.length > 0) this.isDistinct(group, false);
    return objectOf(fields);
  }

  /**
   * Whether its `id`, or else its first column, is the key of an outer-joined table, which the
   * group then stands for.
   */
  private startsWithOuterKey({ members }: Group): boolean {
    const name = members.get("id") ?? members.values().next().value;
    const column = typeof name === "string" ? this.column(name) : undefined;
    return (
      column !== undefined &&
      holdKey([column]) &&
      column.variants.every(({ value }) => value.unmatched)
    );
  }

  /**
   * A list's items are merged where joins repeat them. Without a key among its columns, that can
   * merge too much.
   */
  private isDistinct(group: Group, multiplied: boolean): boolean {
    const identity = identityColumns(group).map((name) => this.column(name));
    if (holdKey(identity)) return true;
    if (!multiplied && listsIn(group).length === 0) return false;
    const at = identity[0]?.variants[0].at;
    const message = `No unique key is among the columns of ${group.prefix ? `"${group.prefix}"` : "the row"}, so two that are equal become one.`;
    if (at)
      this.diagnostics.push(
        warningAt(at, "nested-without-key", message, "Select its primary key too."),
      );
    return true;
  }
}
