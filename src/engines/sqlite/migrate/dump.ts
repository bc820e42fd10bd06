import { Failure } from "../../../base/diagnostics.ts";
import { tokenizeSql } from "../dialect/lexer.ts";
import { openExisting } from "./database-file.ts";
import { listObjects } from "./objects.ts";
import { isOwnTable } from "./records.ts";

const HEADING = "-- SQLite database schema, written by squeal migrate pull.";

/** SQLite keeps a view's text up to its semicolon, which may end in a comment. */
function endStatement(sql: string): string {
  const last = tokenizeSql(sql).at(-1);
  return last?.kind === "comment" ? `${sql}\n;` : `${sql};`;
}

/** SQLite keeps the text of each definition, so annotations in comments come along. */
export function dumpSchema(
  path: string,
  existing: { shownPath: string; text: string } | undefined,
): string {
  if (existing && !existing.text.includes(HEADING))
    throw new Failure(`${existing.shownPath} was not written by pull. Move it, or pass --out.`);
  using database = openExisting(path);
  const statements = listObjects(database)
    .filter(({ type, table }) => type !== "shadow" && !isOwnTable(table))
    .map(({ sql }) => endStatement(sql));
  return `${[HEADING, ...statements].join("\n\n")}\n`;
}
