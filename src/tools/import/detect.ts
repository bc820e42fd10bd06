import type { SourceFile } from "../../base/source-file.ts";
import { isSignificant, type Token } from "../../language/tokens.ts";
import { definesSchema, headersIn } from "./blocks.ts";
import type { ImportFormat } from "./format.ts";
import { pgtyped } from "./formats/pgtyped.ts";
import { snapsql } from "./formats/snapsql.ts";
import { sqg } from "./formats/sqg.ts";
import { IN_STRING, sqlRender } from "./formats/sql-render.ts";
import { sqlc } from "./formats/sqlc.ts";
import { stratus } from "./formats/stratus.ts";
import { tren } from "./formats/tren.ts";

export const FORMATS = { sqlc, pgtyped, sqg, stratus, tren, "sql-render": sqlRender, snapsql };

export type FormatName = keyof typeof FORMATS;

/**
 * By the kind of header that the file has most of, else by its placeholders. Undefined for plain
 * SQL.
 */
export function detectFormat({ path, text }: SourceFile, tokens: Token[]): FormatName | undefined {
  if (/\.snap\.sql$/i.test(path)) return "snapsql";
  if (headersIn(tokens, stratus.header).some(({ start }) => text[start] === "#")) return "stratus";
  // A migration may store a template for some other purpose.
  const braces = tokens.some((token) =>
    token.kind === "string"
      ? IN_STRING.test(token.text) && !definesSchema(tokens)
      : isSignificant(token) && text.startsWith("{{", token.start),
  );
  // A bare `-- name: x` suits both sqlc and Tren.
  const candidates: FormatName[] = braces
    ? ["tren", "sqlc", "pgtyped", "sqg"]
    : ["sqlc", "tren", "pgtyped", "sqg"];
  const counts = candidates.map((name) => {
    const { telltale, header } = FORMATS[name];
    return { name, count: headersIn(tokens, telltale ?? header).length };
  });
  const [best] = counts.sort((left, right) => right.count - left.count);
  if (best?.count) return best.name;
  if (
    tokens.some(
      (token) => token.kind === "comment" && /^\/\*(=\s*[\w(]|#\s*(if|for|\w+:))/.test(token.text),
    )
  )
    return "snapsql";
  return braces ? "sql-render" : undefined;
}

/** A file with no header is one query, whose parameters are written as sqlc's are. */
export const plainSql: ImportFormat = { read: sqlc.read };
