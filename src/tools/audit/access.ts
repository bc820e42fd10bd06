import type { TableUse } from "../../model/audit/facts.ts";
import { ANY_TABLE } from "../../model/whitelist/entry.ts";
import { isFiltered, isUnderPolicy } from "./precedents.ts";
import type { Exposed } from "./surface.ts";

/** From the widest to the narrowest. */
const REACHES = ["any", "policy", "own"] as const;

/** What one kind of caller can do to one table. */
export interface Access {
  /** For `run`, the function or statement. */
  table: string;
  /**
   * `cascade` is a change that a foreign key makes. `run` is something that the audit cannot see
   * into.
   */
  action: TableUse["action"] | "truncate" | "cascade" | "run";
  /** The guards that the caller must pass. None means anyone. */
  who: string[];
  /**
   * `own` rows are tied to the caller by the query, and `policy` rows are left to row-level
   * security.
   */
  rows: (typeof REACHES)[number];
  columns: string[];
  queries: string[];
}

export const nameOf = ({ entry, release }: Exposed): string =>
  release === undefined ? entry.name : `${entry.name} (release ${release})`;

function listAccess(query: Exposed): Access[] {
  const { entry, facts, audience } = query;
  const access = (
    table: string,
    action: Access["action"],
    rows: Access["rows"],
    columns: string[] = [],
  ): Access => ({
    table,
    action,
    who: audience.guards,
    rows,
    columns,
    queries: [nameOf(query)],
  });
  const direct = facts.uses.flatMap((use) => {
    const rows = isFiltered(use) ? "own" : isUnderPolicy(use, query) ? "policy" : "any";
    // A plain INSERT returns only the row that it has just made.
    const isNew =
      use.action === "insert" &&
      !facts.uses.some((one) => one.onConflict && one.table === use.table);
    return [
      ...(use.action === "read" || use.returned.length > 0
        ? [access(use.table, "read", isNew ? "own" : rows, use.returned)]
        : []),
      ...(use.action === "read" ? [] : [access(use.table, use.action, rows, use.written)]),
    ];
  });
  const writes = direct.filter(({ action }) => action !== "read");
  const cascades = (entry.writes ?? []).filter(
    (table) => table !== ANY_TABLE && !writes.some((one) => one.table === table),
  );
  const widest = REACHES.find((reach) =>
    writes.some(({ rows, action }) => rows === reach && action !== "insert"),
  );
  return [
    ...direct,
    ...cascades.map((table) => access(table, "cascade", widest ?? "any")),
    ...facts.unfiltered.flatMap(({ action, table }) =>
      action === "truncate" ? access(table, action, "any") : [],
    ),
    ...facts.opaque.map(({ name }) => access(name, "run", "any")),
  ];
}

function merged(all: Access[]): Access[] {
  const unique = (lists: string[][]): string[] => [...new Set(lists.flat())].sort();
  const groups = Map.groupBy(all, ({ table, action, who, rows }) =>
    [table, action, who.join(), rows].join("\0"),
  );
  return [...groups]
    .sort(([left], [right]) => (left < right ? -1 : 1))
    .map(([, alike]) => ({
      ...(alike[0] as Access),
      columns: unique(alike.map(({ columns }) => columns)),
      queries: unique(alike.map(({ queries }) => queries)),
    }));
}

export const accessMap = (surface: Exposed[]): Access[] => merged(surface.flatMap(listAccess));

/**
 * What callers can do now and could not before: a new table, action or column, fewer guards, or
 * more rows.
 */
export function newAccess(surface: Exposed[], before: Access[]): Access[] {
  const byTable = Map.groupBy(before, ({ table }) => table);
  return merged(
    surface.flatMap(listAccess).flatMap((now) => {
      const covering = (byTable.get(now.table) ?? []).filter(
        ({ action, who, rows }) =>
          action === now.action &&
          who.every((guard) => now.who.includes(guard)) &&
          (rows === "any" || rows === now.rows),
      );
      const columns = now.columns.filter(
        (column) => !covering.some((one) => one.columns.includes(column)),
      );
      return covering.length === 0 || columns.length > 0 ? { ...now, columns } : [];
    }),
  );
}
