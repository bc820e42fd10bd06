import { BY_POSSESSION, EVIDENCE, type Tie } from "../../model/audit/facts.ts";
import { looksLikeMembership, looksLikeReference } from "../../model/audit/names.ts";
import { type Join, listColumns, listJoins } from "./equalities.ts";
import { findKeysWith, isForeignKey, isKey } from "./keys.ts";
import {
  type ColumnOrigin,
  columnOf,
  listContents,
  looksSecret,
  type Region,
  rootOf,
  type Scan,
  type Value,
} from "./model.ts";

// Finds the scans that reach only rows which have to do with the caller. Each reason is a `Tie`:
//
//   SELECT … FROM members m JOIN projects p ON p.id = m.project_id WHERE m.user_id = {userId}
//
// Here `members` is tied to {userId} directly, and the join passes that tie on to `projects`.

type ScanTie = [scan: Scan, tie: Tie];

const tieByPossession = ({ name }: ColumnOrigin): Tie => ({
  variable: BY_POSSESSION,
  column: name,
  evidence: EVIDENCE.none,
  via: [],
});

/** Ties each column among some values to each provided variable among them: `owner = {userId}`. */
function findProvidedTies(values: Value[]): ScanTie[] {
  const columns = listColumns(values);
  return values.flatMap((value) => {
    const { origin } = rootOf(value);
    if (origin?.kind !== "provided") return [];
    return columns.map(
      ({ scan, name }): ScanTie => [
        scan,
        { variable: origin.name, column: name, evidence: EVIDENCE.strong, via: [] },
      ],
    );
  });
}

/**
 * Ties a row to a caller who shows its secret: `token = {token}`. A value that a column also feeds,
 * as in `token = coalesce({token}, token)`, proves nothing.
 */
function findSecretTies(secret: Value, offered: Value): ScanTie[] {
  const column = columnOf(secret);
  if (!column || column.scan.action === "insert") return [];
  if (!looksSecret(column)) return [];
  const sources = listContents(offered).map(({ kind }) => kind);
  const isFromCallerAlone = sources.includes("caller") && !sources.includes("column");
  return isFromCallerAlone ? [[column.scan, tieByPossession(column)]] : [];
}

/** The ties that conditions make by themselves, with no join. */
function findDirectTies(regions: Region[], sets: Value[][]): ScanTie[] {
  const approvals = regions.flatMap((region) => region.approvals);
  const equalities = regions.flatMap((region) => region.equalities);
  return [
    ...[...sets, ...approvals].flatMap(findProvidedTies),
    ...equalities.flatMap(([left, right]) => [
      ...findSecretTies(left, right),
      ...findSecretTies(right, left),
    ]),
  ];
}

/** An `id` that the table gives its own rows, and that points at no other table. */
const isOwnId = (column: ColumnOrigin): boolean => column.name === "id" && !isForeignKey(column);

/**
 * Whether a column identifies its row, so that the rows joined to it are that row's children. A key
 * such as `(tenant, id)` is joined column by column, so its `id` counts alone.
 */
function isParentKey(column: ColumnOrigin): boolean {
  if (isKey(column)) return true;
  return isOwnId(column) && findKeysWith(column.scan.relation, column.name).length > 0;
}

/** How far the source's row says who may see the target's, as a row of `members` does. */
function weighMembership({ source, target }: Join, tie: Tie): number {
  const { relation } = source.scan;
  const isCallersOnlyRow = isKey({ ...source, name: tie.column });
  if (isCallersOnlyRow) {
    if (tie.via.length > 0) return EVIDENCE.none;
    // `docs.team_id = users.team_id` says whose documents are whose, but
    // `countries.id = users.country_id` only looks a country up.
    return isKey(target) ? EVIDENCE.weak : EVIDENCE.strong;
  }
  if (looksLikeMembership(relation.name)) return EVIDENCE.strong;
  // A link table has both columns in one key: `PRIMARY KEY (user_id, project_id)`.
  const isLinkTable = findKeysWith(relation, source.name).some((key) => key.includes(tie.column));
  return isLinkTable ? EVIDENCE.weak : EVIDENCE.none;
}

/** Whether a join relates rows to each other. One such as `a.colour = b.colour` does not. */
function relatesRows(join: Join, tie: Tie): boolean {
  const { source, target } = join;
  const isAcrossTables = source.scan.relation !== target.scan.relation;
  // The ids of two tables are equal only by chance: `notes.id = users.id`.
  if (isAcrossTables && isOwnId(source) && isOwnId(target)) return false;
  if (isParentKey(source) || isKey(target)) return true;

  const isReference = (column: ColumnOrigin): boolean =>
    isForeignKey(column) || looksLikeReference(column.name);
  if (isReference(source) && isReference(target)) return true;
  // Both rows are in a group of the caller's: `members.team = docs.team`.
  const isSameColumn = isAcrossTables && source.name === target.name;
  return isSameColumn && weighMembership(join, tie) > EVIDENCE.none;
}

/** The caller chooses what a new row points at and collides with, so owning it proves nothing. */
function isChosenByCaller({ source, target }: Join): boolean {
  if (source.scan.action !== "insert") return false;
  const isNewKey = isParentKey(source) && !isForeignKey(source);
  return !isNewKey || target.scan.collidesWith === source.scan;
}

/** The tie that a join gives its target, from a tie of its source. */
function passThroughJoin(join: Join, tie: Tie): Tie | undefined {
  const { source, target } = join;
  if (!relatesRows(join, tie) || isChosenByCaller(join)) return undefined;
  const ofJoin = isParentKey(source) ? EVIDENCE.strong : weighMembership(join, tie);
  const evidence = Math.min(tie.evidence, ofJoin);
  const via = [...tie.via, source.scan.relation.name];
  // From my notes to their category, and back to that category's notes, leads to everyone's.
  const leadsBack = via.includes(target.scan.relation.name) && !isKey(target);
  if (leadsBack && evidence === EVIDENCE.none) return undefined;
  return { variable: tie.variable, column: target.name, evidence, via };
}

/** Adds a tie, unless the scan has the same one with at least as much evidence. True if it did. */
function addTie(ties: Map<Scan, Tie[]>, scan: Scan, tie: Tie): boolean {
  const known = ties.get(scan) ?? [];
  const isCovered = known.some(
    ({ variable, column, evidence }) =>
      variable === tie.variable && column === tie.column && evidence >= tie.evidence,
  );
  if (!isCovered) ties.set(scan, [...known, tie]);
  return !isCovered;
}

/** The ties of every scan, wherever all the regions hold. `sets` are the values equal there. */
export function findTies(regions: Region[], sets: Value[][]): Map<Scan, Tie[]> {
  const ties = new Map<Scan, Tie[]>();
  for (const [scan, tie] of findDirectTies(regions, sets)) addTie(ties, scan, tie);

  // Each round passes ties on by at least one more join, until there are no new ones.
  const joins = listJoins(sets);
  let hasGrown = true;
  while (hasGrown) {
    hasGrown = false;
    for (const join of joins) {
      const { source, target } = join;
      // A row that the caller has just inserted is the caller's.
      const asNewRow = source.scan.action === "insert" ? [tieByPossession(source)] : [];
      for (const tie of [...(ties.get(source.scan) ?? []), ...asNewRow]) {
        const passed = passThroughJoin(join, tie);
        if (passed && addTie(ties, target.scan, passed)) hasGrown = true;
      }
    }
  }
  return ties;
}
