import type { DraftAnalysis } from "../../database/analyser.ts";
import { LIST_ENDS, listItems } from "../../language/result-list.ts";
import {
  depthChange,
  identifierOf,
  isSignificant,
  keyword,
  separatorAt,
  type Token,
  textOf,
} from "../../language/tokens.ts";
import { endsValue, isKeyword, isName } from "./lexer.ts";

export interface Column {
  name: string;
  /** The alias or name of its table. */
  table?: string;
}

/** One entry of a SELECT or RETURNING list. */
export interface Item {
  /** Only the significant ones. */
  tokens: Token[];
  /** Empty where only the schema could tell. */
  columns: Column[];
}

export const isStar = (tokens: Token[]): boolean => tokens.at(-1)?.text === "*";

export function readAlias(tokens: Token[]): Token | undefined {
  const [before, last] = [tokens.at(-2), tokens.at(-1)];
  const isBare = (endsValue(before) || keyword(before) === "end") && !isKeyword(last);
  return isName(last) && (keyword(before) === "as" || isBare) ? last : undefined;
}

/** The name that Postgres gives a column, a call or an aliased expression. */
function columnOf(tokens: Token[]): Column | undefined {
  const alias = readAlias(tokens);
  if (alias) return { name: identifierOf(alias) };
  const end = tokens.findIndex((token, index) =>
    index % 2 === 0 ? !isName(token) : token.text !== ".",
  );
  const [name, , table] = (end === -1 ? tokens : tokens.slice(0, end)).toReversed();
  const isCall = tokens[end]?.text === "(" && tokens.at(-1)?.text === ")";
  if (!isName(name) || !(end === -1 || isCall || tokens[end]?.text === "::")) return undefined;
  return { name: identifierOf(name), table: table && identifierOf(table) };
}

/**
 * Asks the database what a star stands for, by describing the statement with the star alone and
 * nothing after FROM.
 */
async function expandStar(
  statement: Token[],
  items: Token[][],
  star: Token[],
  analysis: DraftAnalysis,
): Promise<Column[]> {
  const head = statement.slice(0, statement.indexOf(items[0]?.[0] as Token));
  const rest = statement.slice(statement.indexOf(items.at(-1)?.at(-1) as Token) + 1);
  let depth = 0;
  const end = rest.findIndex((token) => {
    depth += depthChange(token);
    return depth < 0 || (depth === 0 && keyword(token) !== "from" && LIST_ENDS.has(keyword(token)));
  });
  const unclosed = head.reduce((sum, token) => sum + depthChange(token), 0);
  const from = end === -1 ? rest : rest.slice(0, end);
  const closers = Array.from({ length: unclosed }, () => separatorAt(")", star[0] as Token));
  const columns = await analysis.listColumns([...head, ...star, ...from, ...closers]);
  const qualifier = star.at(-3);
  if (!isName(qualifier)) return columns;
  return columns.map(({ name }) => ({ name, table: identifierOf(qualifier) }));
}

export async function readItems(
  statement: Token[],
  analysis: DraftAnalysis | undefined,
): Promise<Item[]> {
  const lists = listItems(statement).map((item) => item.filter(isSignificant));
  const items: Item[] = [];
  for (const tokens of lists) {
    const starred =
      isStar(tokens) && analysis ? await expandStar(statement, lists, tokens, analysis) : [];
    items.push({
      tokens,
      columns: isStar(tokens) ? starred : [columnOf(tokens) ?? { name: textOf(tokens) }],
    });
  }
  // The database has the last word on the names of expressions, but Squeal names a bare variable
  // after itself.
  const reported = analysis?.columnNames[0] ?? [];
  const columns = items.flatMap((item) => item.columns);
  if (columns.length !== reported.length) return items;
  for (const [index, column] of columns.entries()) {
    const isVariable = /^\{[^{}]+\}$/.test(column.name);
    if (!isVariable) column.name = reported[index] ?? column.name;
  }
  return items;
}
