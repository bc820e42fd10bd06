import type { Binding, TableUse } from "../../model/audit/facts.ts";
import { isKey } from "./keys.ts";
import {
  listCandidates,
  listContents,
  type Origin,
  type Scan,
  type Unfolded,
  type Value,
} from "./model.ts";
import { findPaths } from "./paths.ts";
import { listReferences } from "./references.ts";

function listBindings(column: Origin, other: Value, stored: boolean): Binding[] {
  if (column.kind !== "column") return [];
  const place = { column: column.name, stored, isKey: isKey(column) };
  return [
    ...listCandidates(other).flatMap((one) =>
      one.kind === "provided" ? { ...place, variable: one.name } : [],
    ),
    ...listContents(other).flatMap((one) =>
      one.kind === "caller" ? { ...place, variable: one.name, sentAt: one.at } : [],
    ),
  ];
}

/** `results` is all that has a bearing on what the caller gets back. */
export function describeScan(
  statement: Unfolded,
  scan: Scan,
  results: Origin[],
  at: number,
): TableUse {
  const isOwn = (origin: Origin): boolean => origin.kind === "column" && origin.scan === scan;
  const compared = statement.comparisons
    .flatMap(([left, right]): [Value, Value][] => [
      [left, right],
      [right, left],
    ])
    .flatMap(([side, other]) =>
      listCandidates(side)
        .filter(isOwn)
        .flatMap((column) => listBindings(column, other, false)),
    );
  const stored = scan.stores.flatMap(([name, value]) =>
    listBindings({ kind: "column", scan, name, holds: "other" }, value, true),
  );
  return {
    table: scan.relation.name,
    action: scan.action,
    at,
    returned: results.flatMap((origin) =>
      origin.kind === "column" && origin.scan === scan ? origin.name : [],
    ),
    written: scan.stores.map(([name]) => name),
    judged: scan.judged,
    onConflict: scan.collidesWith !== undefined,
    openPolicies: scan.asViewOwner ? undefined : scan.relation.openPolicies,
    paths: findPaths(scan),
    bindings: [...compared, ...stored],
    references: listReferences(statement, scan),
  };
}
