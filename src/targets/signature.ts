import { type CompiledQuery, has } from "../model/compiled-query.ts";
import type { Entry } from "../model/whitelist/entry.ts";
import { compact, objectOf, type Shape } from "../shapes/shape.ts";

// What a query takes, gives and says of itself, in any language.

const LOOKS_LIKE_SQL =
  /^\s*(?:SELECT|WITH|INSERT|UPDATE|DELETE|MERGE|FROM|WHERE|(?:\w+ )?JOIN|ORDER BY|GROUP BY)\s|\b(?:select\s[\w\s,.*()]+\sfrom\s+\w+\s*(?:;|$|where)|insert into \S+ ?\(|update \S+ set \S+ ?=|delete from \S+ where)|\bSELECT\s.*\bFROM\b/;

/** What `:execresult` gives. `lastInsertId` is null where the query has inserted no row with an id. */
export function describeExecResult({ hasInsertId }: CompiledQuery): Shape {
  const members: [string, Shape][] = [["rowsAffected", { type: "integer" }]];
  if (hasInsertId) members.push(["lastInsertId", { type: "integer", nullable: true }]);
  return objectOf(members);
}

/** The author's comments, up to any SQL that was commented out: that must not reach a browser. */
export function publicDoc(lines: string[]): string {
  const sqlStart = lines.findIndex((line) => LOOKS_LIKE_SQL.test(line));
  return lines
    .slice(0, sqlStart === -1 ? undefined : sqlStart)
    .filter((line) => !/^file:\s*\S+\.squeal$/i.test(line))
    .join("\n");
}

export function variablesShape({ variables }: CompiledQuery, includeProvided = false): Shape {
  const sent = variables.filter((variable) => includeProvided || !variable.provided);
  return objectOf(
    sent.map(({ name, shape, optional, doc, default: fallback }) => {
      const lines = [
        publicDoc([doc ?? shape.description ?? ""]),
        fallback === undefined ? "" : `@default ${JSON.stringify(fallback)}`,
      ];
      return [
        name,
        compact({ ...shape, description: lines.filter(Boolean).join("\n") || undefined }),
        optional,
      ];
    }),
  );
}

/** The shape of a query's whole result. For a stream, it is that of each row. */
export function wholeShape(entry: Entry, row: Shape): Shape {
  if (has(entry, "exec") || has(entry, "execresult") || has(entry, "stream")) return row;
  if (entry.certainRow) return row;
  return has(entry, "one") ? { ...row, nullable: true } : { type: "array", items: row };
}
