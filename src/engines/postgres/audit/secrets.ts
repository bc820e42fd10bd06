import type { Secret } from "../../../model/audit/facts.ts";
import { BY_POSSESSION } from "../../../model/audit/facts.ts";
import { Frame, type Unfolding } from "./frame.ts";
import { type ColumnOrigin, listContents, Region, type Value } from "./model.ts";
import { findPaths } from "./paths.ts";
import { looksSecret } from "./secret-columns.ts";

/** What a generated column, or a column of a materialized view, was computed from. */
function storedFrom(
  statement: Unfolding,
  { scan: { relation }, name }: ColumnOrigin,
): Value | undefined {
  const column = relation.columns.find((one) => one.name === name);
  const query = relation.kind === "m" ? relation.definition : column?.generatedBy;
  if (!query || !column) return undefined;
  // The statement itself does not run this query.
  const apart: Unfolding = {
    ...statement,
    scans: [],
    mentions: [],
    comparisons: [],
    calls: new Set(),
  };
  const { columns } = new Frame(apart, query, new Region(), { judged: false }).unfold();
  return columns[relation.kind === "m" ? column.number - 1 : 0];
}

/** The secret-looking columns that can be read from a value. */
export function findSecrets(statement: Unfolding, value: Value): Secret[] {
  return listContents(value).flatMap((origin) => {
    if (origin.kind !== "column" && origin.kind !== "named") return [];
    const isSecret = looksSecret(origin.name, statement.catalog.types.get(origin.type));
    if (origin.kind === "named") return isSecret ? { name: origin.name, isOwn: false } : [];
    const source = storedFrom(statement, origin);
    const names = isSecret
      ? [`${origin.scan.relation.name}.${origin.name}`]
      : findSecrets(statement, source ?? {}).map(({ name }) => name);
    const isOwn = (): boolean =>
      findPaths(statement, origin.scan).every(({ ties }) =>
        ties.some(({ variable }) => variable !== BY_POSSESSION),
      );
    return names.map((name) => ({ name, isOwn: isOwn() }));
  });
}
