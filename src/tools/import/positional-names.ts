import {
  depthChange,
  identifierOf,
  isSignificant,
  keyword,
  type Token,
} from "../../language/tokens.ts";
import type { Draft } from "./draft.ts";
import { isKeyword, isName } from "./lexer.ts";

/** What stands between two brackets, or between CASE and END. */
interface Group {
  members: Member[];
}

type Member = Token | Group;

/** A member, by its position in its group. */
interface Place {
  members: Member[];
  index: number;
}

const CLAUSES =
  `select from where set values on having returning limit offset fetch by do join using union except
  intersect`.split(/\s+/);
const BOUNDARIES = new Set([...CLAUSES, ",", ";", "and", "or", "when", "then", "else"]);

const isGroup = (member: Member | undefined): member is Group =>
  member !== undefined && "members" in member;
const wordOf = (member: Member | undefined): string => (isGroup(member) ? "" : keyword(member));

/** For each `$1`, its place and the places of the groups around it, from the inside out. */
function locate(tokens: Token[]): Map<Token, Place[]> {
  const found = new Map<Token, Place[]>();
  const enclosing: Place[] = [];
  let members: Member[] = [];
  for (const token of tokens.filter(isSignificant)) {
    const change =
      depthChange(token) + Number(keyword(token) === "case") - Number(keyword(token) === "end");
    if (change > 0) {
      const group: Group = { members: [] };
      enclosing.unshift({ members, index: members.push(group) - 1 });
      members = group.members;
    } else if (change < 0) {
      members = enclosing.shift()?.members ?? members;
    } else {
      const index = members.push(token) - 1;
      if (token.kind === "positional") found.set(token, [{ members, index }, ...enclosing]);
    }
  }
  return found;
}

function columnsIn(members: Member[]): string[] {
  return members.flatMap((member, index) => {
    if (isGroup(member))
      return member.members.some((one) => wordOf(one) === "select")
        ? []
        : columnsIn(member.members);
    const next = members[index + 1];
    const leadsOn = isGroup(next) || next?.text === "." || next?.kind === "string";
    const isType = [1, 2].some(
      (steps) => wordOf(members[index - steps]) === "::" && !isKeyword(members[index - 1] as Token),
    );
    const isUnit = /^(time|zone|epoch)$/.test(keyword(member));
    return isName(member) && !isKeyword(member) && !leadsOn && !isType && !isUnit
      ? [identifierOf(member)]
      : [];
  });
}

const countCommas = (members: Member[]): number =>
  members.filter((member) => wordOf(member) === ",").length;

/** The column in one position of a list such as `(name, email)`. */
function columnAt(list: Member | undefined, position: number): string | undefined {
  if (!isGroup(list)) return undefined;
  return columnsIn(
    list.members.filter((_, index) => countCommas(list.members.slice(0, index)) === position),
  )[0];
}

/** The index of the keyword that starts the clause around a place. */
const findClause = ({ members, index }: Place): number =>
  members.findLastIndex((member, at) => at < index && CLAUSES.includes(wordOf(member)));

/**
 * The column that a value in `INSERT … VALUES`, `INSERT … SELECT` or `(a, b) = (…)` is paired with
 * by position.
 */
function pairedColumn(place: Place, outer: Place | undefined): string | undefined {
  const { members, index } = place;
  const select = findClause(place);
  const inserts = members
    .slice(0, Math.max(0, select))
    .some((member) => wordOf(member) === "insert");
  if (inserts && wordOf(members[select]) === "select")
    return columnAt(members[select - 1], countCommas(members.slice(select, index)));
  if (!outer || select !== -1) return undefined;
  const position = countCommas(members.slice(0, index));
  const clause = findClause(outer);
  const before = outer.members[outer.index - 1];
  if (wordOf(outer.members[clause]) === "values" && /^(values|,)$/.test(wordOf(before)))
    return columnAt(outer.members.slice(0, clause).findLast(isGroup), position);
  return /^[<=>]+$/.test(wordOf(before))
    ? columnAt(outer.members[outer.index - 2], position)
    : undefined;
}

/** The first column in the comparison or assignment around a place. */
function nearbyColumn({ members, index }: Place): string | undefined {
  const startOf = (end: number): number =>
    members.findLastIndex(
      (member, at) =>
        at < end && BOUNDARIES.has(wordOf(member)) && wordOf(members[at - 1]) !== "distinct",
    );
  const start = startOf(index);
  const opener = wordOf(members[start]);
  if (/^(limit|offset|fetch)$/.test(opener)) return opener === "offset" ? opener : "limit";
  const between = (from: number, to: number): string | undefined => {
    const range = members.slice(from + 1, to);
    const at = range.findIndex((member) => wordOf(member) === "between");
    return at === -1 ? undefined : columnsIn(range.slice(0, at))[0];
  };
  const lower = between(start, index);
  const upper = opener === "and" ? between(startOf(start), start) : undefined;
  if (lower ?? upper) return lower ? `${lower}_from` : `${upper}_to`;
  const end = members.findIndex((member, at) => at > index && BOUNDARIES.has(wordOf(member)));
  return columnsIn(members.slice(start + 1, end === -1 ? undefined : end))[0];
}

/** The name for one use, and how many brackets away it was found. */
function candidateFor(places: Place[]): { name: string; distance: number } | undefined {
  for (const [distance, place] of places.entries()) {
    const name = pairedColumn(place, places[distance + 1]) ?? nearbyColumn(place);
    if (name) return { name, distance };
  }
  return undefined;
}

/** Where a result's key would be `userId`, so is the variable that meets that column. */
function restoreCase({ body, dialect }: Draft, name: string): string {
  if (!dialect.keepsCaseInResults) return name;
  const written = body.find((token) => token.kind === "word" && token.name === name)?.text ?? name;
  return /[a-z]/.test(written) ? written : name;
}

/**
 * Turns each `$1` into a variable. One that the format has not named is named after the column
 * that it meets.
 */
export function namePositionals(draft: Draft): void {
  const numberOf = (token: Token): number => Number(token.text.slice(1));
  const uses = Map.groupBy(locate(draft.body), ([token]) => numberOf(token));
  for (const [number, occurrences] of [...uses].sort(([left], [right]) => left - right)) {
    const candidates = occurrences.flatMap(([, places]) => candidateFor(places) ?? []);
    const [nearest] = candidates.sort((left, right) => left.distance - right.distance);
    const parameter = draft.parameter(
      `$${number}`,
      occurrences[0]?.[0] ?? draft.span,
      nearest ? restoreCase(draft, nearest.name) : `arg${number}`,
    );
    parameter.nameless = parameter.name === `arg${number}`;
  }
  draft.body = draft.body.flatMap((token) =>
    token.kind === "positional"
      ? draft.variableFor(draft.parameter(`$${numberOf(token)}`, token), token)
      : [token],
  );
}
