import { BY_POSSESSION, EVIDENCE, type Tie } from "../../../model/audit/facts.ts";
import { looksLikeMembership, looksLikeReference } from "../../../model/audit/names.ts";
import type { Unfolding } from "./frame.ts";
import {
  type ColumnOrigin,
  columnOf,
  contentsOf,
  type Region,
  rootOf,
  type Scan,
  type Value,
  variableOf,
} from "./model.ts";
import { looksSecret } from "./secret-columns.ts";

type Schema = Pick<Unfolding, "catalog" | "tables">;

const numberOf = ({ scan, name }: ColumnOrigin): number =>
  scan.relation.columns.find((column) => column.name === name)?.number ?? 0;

const keysWith = (column: ColumnOrigin): number[][] =>
  column.scan.relation.keys.filter((key) => key.includes(numberOf(column)));

export const isKey = (column: ColumnOrigin): boolean =>
  keysWith(column).some((key) => key.length === 1);

const isForeign = ({ tables }: Schema, column: ColumnOrigin): boolean =>
  tables
    .get(column.scan.relation.oid)
    ?.columns.some(({ name, isInForeignKey }) => name === column.name && isInForeignKey) === true;

/** Sets of values that are equal wherever all the regions hold. */
export function equalSets(regions: Region[]): Value[][] {
  const sets = new Map<Value | string, Set<Value>>();
  const keyOf = (value: Value): Value | string => variableOf(value) ?? value;
  for (const pair of regions.flatMap((region) => region.equalities)) {
    const merged = new Set(
      pair.map(rootOf).flatMap((root) => [root, ...(sets.get(keyOf(root)) ?? [])]),
    );
    for (const member of merged) sets.set(keyOf(member), merged);
  }
  return [...new Set(sets.values())].map((set) => [...set]);
}

/** Whether the source says who may see the target, as a row of `members` does for a project. */
function membershipEvidence(source: ColumnOrigin, target: ColumnOrigin, tie: Tie): number {
  const tiedBy = numberOf({ ...source, name: tie.column });
  const { relation } = source.scan;
  const isProfile = relation.keys.some((key) => key.length === 1 && key[0] === tiedBy);
  // A user's team_id says whose documents are whose. A user's country_id says less of countries.
  if (isProfile)
    return tie.via.length > 0 ? EVIDENCE.none : isKey(target) ? EVIDENCE.weak : EVIDENCE.strong;
  if (looksLikeMembership(relation.name)) return EVIDENCE.strong;
  return keysWith(source).some((key) => key.includes(tiedBy)) ? EVIDENCE.weak : EVIDENCE.none;
}

/** The tie that a join passes on, if it joins on something that identifies rows. */
function passOn(
  schema: Schema,
  source: ColumnOrigin,
  target: ColumnOrigin,
  tie: Tie,
): Tie | undefined {
  const refers = (column: ColumnOrigin): boolean =>
    isForeign(schema, column) || looksLikeReference(column.name);
  const isOwnId = (column: ColumnOrigin): boolean =>
    column.name === "id" && !isForeign(schema, column);
  // A composite key such as (tenant, id) is joined column by column.
  const isParent = isKey(source) || (isOwnId(source) && keysWith(source).length > 0);
  const membership = membershipEvidence(source, target, tie);
  const sharesGroup =
    membership > EVIDENCE.none &&
    source.name === target.name &&
    source.scan.relation !== target.scan.relation;
  if (!isParent && !isKey(target) && !sharesGroup && !(refers(source) && refers(target)))
    return undefined;
  if (isOwnId(source) && isOwnId(target) && source.scan.relation !== target.scan.relation)
    return undefined;
  // The caller chooses what a new row points at, and what it collides with.
  const isChosen =
    !isParent || isForeign(schema, source) || target.scan.collidesWith === source.scan;
  if (source.scan.action === "insert" && isChosen) return undefined;
  const via = [...tie.via, source.scan.relation.name];
  const evidence = Math.min(tie.evidence, isParent ? EVIDENCE.strong : membership);
  // Going out to a shared table and back again leads to everyone's rows.
  if (evidence === EVIDENCE.none && via.includes(target.scan.relation.name) && !isKey(target))
    return undefined;
  return { variable: tie.variable, column: target.name, evidence, via };
}

const possessed = ({ name }: ColumnOrigin): Tie => ({
  variable: BY_POSSESSION,
  column: name,
  evidence: EVIDENCE.none,
  via: [],
});

function tiesToProvided(values: Value[]): [Scan, Tie][] {
  const columns = values.flatMap((value) => columnOf(value) ?? []);
  return values.flatMap((value) => {
    const { origin } = rootOf(value);
    if (origin?.kind !== "provided") return [];
    return columns.map(({ scan, name }): [Scan, Tie] => [
      scan,
      { variable: origin.name, column: name, evidence: EVIDENCE.strong, via: [] },
    ]);
  });
}

/**
 * As in `token = {token}`. With a column on the other side, as in `coalesce({token}, token)`,
 * nothing is proved.
 */
function tiesBySecret({ catalog }: Schema, secret: Value, offered: Value): [Scan, Tie][] {
  const column = columnOf(secret);
  if (
    !column ||
    column.scan.action === "insert" ||
    !looksSecret(column.name, catalog.types.get(column.type))
  )
    return [];
  const kinds = contentsOf(offered).map(({ kind }) => kind);
  return kinds.includes("caller") && !kinds.includes("column")
    ? [[column.scan, possessed(column)]]
    : [];
}

/** The ties of every scan, wherever all the regions hold. */
export function tiesIn(schema: Schema, regions: Region[], sets: Value[][]): Map<Scan, Tie[]> {
  const ties = new Map<Scan, Tie[]>();
  const add = (scan: Scan, tie: Tie | undefined): boolean => {
    const known = ties.get(scan) ?? [];
    const covers = (one: Tie): boolean =>
      one.variable === tie?.variable && one.column === tie.column && one.evidence >= tie.evidence;
    if (!tie || known.some(covers)) return false;
    ties.set(scan, [...known, tie]);
    return true;
  };
  const direct = [
    ...[...sets, ...regions.flatMap((region) => region.approvals)].flatMap(tiesToProvided),
    ...regions
      .flatMap((region) => region.equalities)
      .flatMap(([left, right]) => [
        ...tiesBySecret(schema, left, right),
        ...tiesBySecret(schema, right, left),
      ]),
  ];
  for (const [scan, tie] of direct) add(scan, tie);
  const joins = sets.flatMap((set) => {
    const columns = set.flatMap((value) => columnOf(value) ?? []);
    return columns.flatMap((source) =>
      columns.flatMap((target) => (source.scan === target.scan ? [] : { source, target })),
    );
  });
  for (let grown = true; grown; ) {
    grown = false;
    for (const { source, target } of joins) {
      const own = [
        ...(ties.get(source.scan) ?? []),
        ...(source.scan.action === "insert" ? [possessed(source)] : []),
      ];
      for (const tie of own) grown = add(target.scan, passOn(schema, source, target, tie)) || grown;
    }
  }
  return ties;
}
