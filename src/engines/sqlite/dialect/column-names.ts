import { type ColumnName, matchItems, sourceText } from "../../../language/result-list.ts";
import { foldCase, keyword, type Token } from "../../../language/tokens.ts";
import { lexer } from "./lexer.ts";

const ROW_ID = /^(rowid|oid|_rowid_)$/;

/** Whether an item ends in the alias or the column that SQLite has named it after. */
function isNamedAfter(item: Token[], reported: string): boolean {
  const last = item.findLast((token) => keyword(token) !== ")" && token.kind !== "space");
  // An alias may be written as a string.
  const name =
    last?.kind === "string" && item.length > 1 ? lexer.unquoteName(last.text) : last?.name;
  if (name === undefined) return false;
  // A rowid takes the name of the INTEGER PRIMARY KEY that stands for it.
  return (
    foldCase(name) === foldCase(reported) || (ROW_ID.test(foldCase(name)) && /^\w+$/.test(reported))
  );
}

/**
 * The key of each result column. SQLite names any other expression by the text that it received,
 * which has placeholders in it, so that key is the text as it was written.
 */
export function nameColumns(statement: Token[], reported: string[]): ColumnName[] {
  return matchItems(statement, reported.length).map(({ item, at }, index) => {
    const name = reported[index] ?? "";
    if (item?.length && !isNamedAfter(item, name))
      return { key: sourceText(item), fromText: true, at };
    if (!/.[!?]$/s.test(name)) return { key: name, fromText: false, at };
    return { key: name.slice(0, -1), forcedNullable: name.endsWith("?"), fromText: false, at };
  });
}
