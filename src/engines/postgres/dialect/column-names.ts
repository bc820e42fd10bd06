import { type ColumnName, matchItems, sourceText } from "../../../language/result-list.ts";
import { keyword, type Token } from "../../../language/tokens.ts";
import { fitsAsName } from "./names.ts";

/** What Postgres calls a column that it finds no name for, as in `SELECT 1 + 1`. */
export const UNNAMED = "?column?";

/** Postgres cuts a name at 63 bytes, which the alias of a deeply nested column soon passes. */
function restoreLongName(reported: string, alias: Token | undefined): string {
  const written = alias?.name ?? "";
  return written.startsWith(reported) && !fitsAsName(written) ? written : reported;
}

/** The key of each result column, from the name that Postgres gave it and the statement's text. */
export function nameColumns(statement: Token[], reported: string[]): ColumnName[] {
  return matchItems(statement, reported.length).map(({ item, at }, index) => {
    const name = restoreLongName(reported[index] ?? "", item?.at(-1));
    // Postgres 14 names a bare true or false after its type.
    const bareBoolean = item?.length === 1 && /^(true|false)$/.test(keyword(at));
    const bareVariable = item?.length === 1 && at?.kind === "variable";
    if (name === UNNAMED || bareBoolean || bareVariable)
      return { key: item?.length ? sourceText(item) : undefined, fromText: true, at };
    if (!/.[!?]$/s.test(name)) return { key: name, fromText: false, at };
    return { key: name.slice(0, -1), forcedNullable: name.endsWith("?"), fromText: false, at };
  });
}
