import { EVIDENCE, type Reference, type TableUse } from "../../model/audit/facts.ts";
import type { MissingFilter } from "./missing-filters.ts";
import { isFiltered, type Precedent } from "./precedents.ts";
import type { Exposed } from "./surface.ts";

/** Whether a row has an owner of its own, as a comment has, apart from its parent's. */
const hasOwnOwner = (use: TableUse, { column }: Reference): boolean =>
  isFiltered(use, (tie) => tie.via.length === 0 && tie.column !== column);

/**
 * Whether a write may point at anyone's parent row: one that others can read takes their comments
 * and likes, and a person takes messages.
 */
function mayPointAnywhere(
  query: Exposed,
  use: TableUse,
  reference: Reference,
  ofParent: Precedent[],
): boolean {
  const isPerson = ofParent.some(({ bindings }) =>
    bindings.some(({ isKey, column }) => isKey && column === reference.parentColumn),
  );
  const isShared = ofParent.some(({ shares }) => shares);
  return isPerson || (isShared && (query.audience.isPublic || hasOwnOwner(use, reference)));
}

/**
 * The filter that guards a parent table, if a write lets the caller choose any row of it:
 * `INSERT INTO task (owner, project_id) VALUES ({userId}, {projectId})`.
 */
export function findParentFilter(
  query: Exposed,
  use: TableUse,
  reference: Reference,
  ofParent: Precedent[],
): MissingFilter | undefined {
  if (reference.isChecked || mayPointAnywhere(query, use, reference, ofParent)) return undefined;
  return ofParent
    .flatMap(({ query: by, ties }) => ties.map((tie) => ({ by, tie })))
    .filter(({ tie }) => tie.evidence === EVIDENCE.strong)
    .sort((left, right) => left.tie.via.length - right.tie.via.length)[0];
}
