import { fillsInList } from "../../language/render.ts";
import {
  depthChange,
  isSignificant,
  keyword,
  type Token,
  variableName,
} from "../../language/tokens.ts";
import { type Draft, type Parameter, refuse } from "./draft.ts";
import { endsValue, isName } from "./lexer.ts";

const CLAUSE =
  /^(select|from|join|where|having|on|by|set|values|limit|offset|returning|when|then|into|update)$/;
const ENDS_ITEM = /^(|,|\)|;|from|asc|desc|nulls|limit|offset|having|order|group|for|fetch)$/;
const COMPARISON = /^([<>=!]+|like|ilike|in)$/;

/** The keyword of the clause that a token stands in, or "(" inside a call or a list. */
function clauseAt(tokens: Token[], index: number): string {
  let depth = 0;
  const opener = tokens.slice(0, index).findLast((token) => {
    depth += depthChange(token);
    return depth > 0 || (depth === 0 && CLAUSE.test(keyword(token)));
  });
  return keyword(opener);
}

/** What a placeholder stands for, where that is no value. */
function guessRole(
  tokens: Token[],
  index: number,
  type: string | undefined,
  pasted: boolean,
): string | undefined {
  const [before, token, after] = [tokens[index - 1], tokens[index] as Token, tokens[index + 1]];
  const [previous, next, clause] = [keyword(before), keyword(after), clauseAt(tokens, index)];
  const touches = (left: Token | undefined, right: Token | undefined): boolean =>
    left?.end === right?.start;
  if (isName(before) && endsValue(before) && touches(before, token)) return "part of a name";
  if (previous === "." || next === "." || (next.startsWith("_") && touches(token, after)))
    return "part of a name";
  const isOperandOfFrom =
    keyword(tokens[index - 2]) === "distinct" || clauseAt(tokens, index - 1) === "(";
  if (/^(join|into|update|table)$/.test(previous) || (previous === "from" && !isOperandOfFrom))
    return "a table";
  const isWholeItem =
    (previous === clause || previous === ",") && ENDS_ITEM.test(next) && after?.kind !== "string";
  if (clause === "by" && isWholeItem) return "a column";
  if (!pasted || (type !== undefined && type !== "string")) return undefined;
  if (
    /^(select|returning)$/.test(clause) &&
    isWholeItem &&
    !tokens.some((one) => keyword(one) === "insert")
  )
    return "a column";
  if (endsValue(before) && previous !== "zone") return "SQL";
  const startsCondition =
    /^(where|and|or|on|having|set)$/.test(previous) && keyword(tokens[index - 3]) !== "between";
  if (startsCondition && (ENDS_ITEM.test(next) || /^(and|or)$/.test(next))) return "a condition";
  const meetsValue =
    COMPARISON.test(next) && !isName(tokens[index + 2]) && !/^(not|is)$/.test(next);
  return startsCondition && meetsValue ? "a column" : undefined;
}

/** `IN ({{ids}})` was filled with values that the caller had joined with commas. */
function takeList(draft: Draft, parameter: Parameter, at: Token): void {
  if (parameter.type !== undefined && parameter.type !== "string") return;
  Object.assign(parameter, { list: true, type: undefined });
  draft.note(
    at,
    `"${parameter.name}" is now a list.`,
    "Pass an array in place of the joined text.",
  );
}

/**
 * A template can put a placeholder where no bound value can stand. Some of those places Postgres
 * would accept, and `ORDER BY $1` would then sort by a constant. `pasted` are the uses that the
 * tool pastes in as SQL text.
 */
export function refuseSplices(draft: Draft, pasted: ReadonlySet<Token> = new Set()): void {
  const tokens = draft.body.filter((token) => isSignificant(token) && token.kind !== "directive");
  for (const [index, token] of tokens.entries()) {
    const parameter = token.kind === "variable" ? draft.named(variableName(token)) : undefined;
    if (!parameter) continue;
    if (pasted.has(token) && fillsInList(tokens, index)) takeList(draft, parameter, token);
    const before = tokens[index - 1];
    const followsSortKey =
      clauseAt(tokens, index) === "by" && endsValue(before) && before?.end !== token.start;
    if (followsSortKey)
      Object.assign(parameter, { type: "direction", default: parameter.default?.toLowerCase() });
    const role = followsSortKey
      ? undefined
      : guessRole(tokens, index, parameter.type, pasted.has(token));
    if (!role) continue;
    const hint = `Write the SQL out, or list the choices: #${parameter.name} identifier(a, b), or /*# if … */ … /*# end */.`;
    refuse(
      token,
      `"${parameter.name}" stands for ${role} here, and a variable is only ever a value.`,
      hint,
    );
  }
}
