import { DatabaseError } from "../../database/connection.ts";
import { bindTree } from "../../engines/postgres/analysis/tree/bind.ts";
import { entryOf, outputsOf } from "../../engines/postgres/analysis/tree/node.ts";
import { parseQueries } from "../../engines/postgres/analysis/tree/parse.ts";
import { renderSql } from "../../engines/postgres/dialect/render.ts";
import { LIST_ENDS, listItems } from "../../language/result-list.ts";
import {
  depthChange,
  identifierOf,
  isSignificant,
  keyword,
  type Token,
  textOf,
} from "../../language/tokens.ts";
import { endsValue, isKeyword, isName } from "./lexer.ts";
import type { Findings } from "./probe.ts";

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

export function aliasOf(tokens: Token[]): Token | undefined {
  const [before, last] = [tokens.at(-2), tokens.at(-1)];
  const isBare = (endsValue(before) || keyword(before) === "end") && !isKeyword(last);
  return isName(last) && (keyword(before) === "as" || isBare) ? last : undefined;
}

/** The name that Postgres gives a column, a call or an aliased expression. */
function columnOf(tokens: Token[]): Column | undefined {
  const alias = aliasOf(tokens);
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
 * Asks Postgres what a star stands for, by describing the statement with the star alone and nothing
 * after FROM.
 */
async function expandStar(
  statement: Token[],
  items: Token[][],
  star: Token[],
  findings: Findings,
): Promise<Column[]> {
  const head = statement.slice(0, statement.indexOf(items[0]?.[0] as Token));
  const rest = statement.slice(statement.indexOf(items.at(-1)?.at(-1) as Token) + 1);
  let depth = 0;
  const end = rest.findIndex((token) => {
    depth += depthChange(token);
    return depth < 0 || (depth === 0 && keyword(token) !== "from" && LIST_ENDS.has(keyword(token)));
  });
  const unclosed = head.reduce((sum, token) => sum + depthChange(token), 0);
  const tokens = [...head, ...star, ...(end === -1 ? rest : rest.slice(0, end))];
  const { text } = renderSql(tokens, (name) => findings.types.bindingOf(name));
  const described = await findings.compiler.database
    .describe(text + ")".repeat(unclosed))
    .catch((error: unknown) => {
      if (error instanceof DatabaseError) return undefined;
      throw error;
    });
  const [query] = parseQueries(described?.tree).map(bindTree);
  const outputs = query ? outputsOf(query) : [];
  const qualifier = star.at(-3);
  return (described?.columns ?? []).map(({ name }, index) => {
    const entry = entryOf(query, outputs[index]?.int("varno") ?? 0);
    return {
      name,
      table: isName(qualifier) ? identifierOf(qualifier) : entry?.child("eref")?.text("aliasname"),
    };
  });
}

export async function readItems(
  statement: Token[],
  findings: Findings | undefined,
): Promise<Item[]> {
  const lists = listItems(statement).map((item) => item.filter(isSignificant));
  const items: Item[] = [];
  for (const tokens of lists) {
    const starred =
      isStar(tokens) && findings ? await expandStar(statement, lists, tokens, findings) : [];
    items.push({
      tokens,
      columns: isStar(tokens) ? starred : [columnOf(tokens) ?? { name: textOf(tokens) }],
    });
  }
  // Postgres has the last word on the names of expressions, but Squeal names a bare variable after
  // itself.
  const described = findings?.variants[0]?.at(-1)?.columns ?? [];
  const columns = items.flatMap((item) => item.columns);
  for (const [index, column] of columns.length === described.length ? columns.entries() : []) {
    const name = described[index]?.name ?? "?column?";
    if (name !== "?column?" && !/^\{[^{}]+\}$/.test(column.name)) column.name = name;
  }
  return items;
}
