import { type Group, groupColumns, identityColumns, listsIn, presenceColumns } from "../../language/nesting.ts";
import type { GroupEntry } from "../../whitelist/entry.ts";
import { internal } from "../errors.ts";

/** A flat row: each column's JSON text, which is empty for NULL. */
export type FlatRow = string[];

/** Makes the JSON text of something from the flat rows that belong to it. */
type Builder = (rows: FlatRow[]) => string;

/** Rows that agree in the `identity` columns. They are mostly adjacent, and then need no key. */
function groupRows(rows: FlatRow[], identity: number[]): FlatRow[][] {
  const groups = new Map<string, FlatRow[]>();
  let current: FlatRow[] = [];
  for (const row of rows) {
    const first = current[0];
    if (!first || identity.some((index) => row[index] !== first[index])) {
      let key = "";
      for (const index of identity) key += `${row[index]},`;
      current = groups.get(key) ?? [];
      groups.set(key, current);
    }
    current.push(row);
  }
  return [...groups.values()];
}

/** Returns a function that folds flat rows into the JSON texts of `:nested` rows. */
export function nester(names: string[], entries: GroupEntry[]): (rows: FlatRow[]) => string[] {
  const indexesOf = (columns: string[]): number[] => columns.map((name) => names.indexOf(name));
  const entryOf = (group: Group): GroupEntry | undefined => entries.find((entry) => entry.prefix === group.prefix);
  const presentIn = (group: Group): ((row: FlatRow) => boolean) => {
    const indexes = indexesOf(presenceColumns(group, entryOf(group)?.decidedBy));
    return (row) => indexes.length === 0 || indexes.some((index) => row[index] !== "");
  };

  /** Items come in the order of their first rows, whether or not their rows are adjacent. */
  const itemsBuilder = (group: Group, distinct: boolean): ((rows: FlatRow[]) => string[]) => {
    const build = objectBuilder(group);
    if (!distinct) return (rows) => rows.map((row) => build([row]));
    const identity = indexesOf(identityColumns(group));
    return (rows) => groupRows(rows, identity).map(build);
  };

  const memberBuilder = (member: Group | string): Builder => {
    if (typeof member === "string") {
      const index = names.indexOf(member);
      return (rows) => rows[0]?.[index] || "null";
    }
    const isPresent = presentIn(member);
    if (member.list) {
      const buildItems = itemsBuilder(member, entryOf(member)?.distinct === true);
      return (rows) => `[${buildItems(rows.filter(isPresent)).join()}]`;
    }
    const build = objectBuilder(member);
    return entryOf(member)?.nullable ? (rows) => (rows.some(isPresent) ? build(rows) : "null") : build;
  };

  const objectBuilder = (group: Group): Builder => {
    const members = [...group.members].map(([key, member], index) => ({
      prefix: `${index > 0 ? "," : ""}${JSON.stringify(key)}:`,
      build: memberBuilder(member),
    }));
    return (rows) => {
      let json = "{";
      for (const { prefix, build } of members) json += prefix + build(rows);
      return `${json}}`;
    };
  };

  const root = groupColumns(names, (_, message) => {
    throw internal(message);
  });
  return itemsBuilder(root, listsIn(root).length > 0);
}
