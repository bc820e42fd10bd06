import type { Span } from "../../../base/source-file.ts";
import { foldCase, keyword, type Token } from "../../../language/tokens.ts";
import { type Draft, type Parameter, refuse } from "../draft.ts";
import type { ImportFormat } from "../format.ts";
import { type Cursor, lex } from "../lexer.ts";
import { refuseSplices } from "../splices.ts";

const PLACEHOLDER = /\{\{!?\s*([^{}]*?)\s*\}\}/y;
/** Inside a string only a name counts, since `'{{1,2}}'` is an array. */
export const IN_STRING = /\{\{!?\s*([\p{L}_][\p{L}\p{N}_.]*)\s*\}\}/u;
const TYPE_BEFORE_STRING =
  /(?:^| )((?:timestamp|time) with(?:out)? time zone|interval|date|time|timestamp|timestamptz|uuid|jsonb?|numeric|decimal)$/;
const INTERVAL_UNIT = /\s+(year|month|day|hour|minute|second)\b(?!\s+to\b)/iy;

/** Finds the parameter for the text between the braces. */
type Resolver = (name: string, at: Span) => Parameter;

/** Takes back the type of `DATE '…'`, which Postgres allows only before a constant. */
function takeTypeName(cursor: Cursor): string | undefined {
  const words = [4, 3, 2, 1].map((steps) => keyword(cursor.previous(steps)));
  const type = TYPE_BEFORE_STRING.exec(words.join(" "))?.[1];
  const first = type && cursor.previous(type.split(" ").length);
  if (first) cursor.tokens.length = cursor.tokens.lastIndexOf(first);
  return type;
}

function rewriteString(draft: Draft, resolve: Resolver, cursor: Cursor): Token[] {
  const string = cursor.next();
  const [, opener = "", content = ""] = /^(\$[^$]*\$|[^']*')(.*)$/s.exec(string.text) ?? [];
  const closer = opener.startsWith("$") ? opener : "'";
  // A piece that ends in $ would close a dollar quote early.
  const quoted = (piece: string): string =>
    closer === "'" ? `${opener}${piece}'` : `'${piece.replaceAll("'", "''")}'`;
  const type = takeTypeName(cursor);
  const unit = type === "interval" ? cursor.take(INTERVAL_UNIT)?.[1] : undefined;
  const pieces = `${content.slice(0, -closer.length)}${unit ? ` ${foldCase(unit)}` : ""}`.split(
    IN_STRING,
  );
  const parts = pieces.flatMap((piece, index) => {
    if (index % 2 === 0) return piece ? [quoted(piece)] : [];
    const parameter = resolve(piece, string);
    // The 7 of '7 days' is a number to the caller. A decimal may be sent as either that or a
    // string.
    if (type === "interval" && /^ *[a-z]/i.test(pieces[index + 1] ?? ""))
      parameter.type ??= "decimal";
    // Two numbers have no || between them.
    const touchesNext = pieces[index + 1] === "" && index + 2 < pieces.length;
    return [`{${parameter.name}}${touchesNext ? "::text" : ""}`];
  });
  const sql = parts.length > 1 ? `(${parts.join(" || ")})` : parts.join("");
  if (type || parts.length === 1) return draft.synthesize(type ? `${sql}::${type}` : sql, string);
  const standIn = draft.parameter(`the string at ${string.start}`, string, "concatenation");
  draft.concatenations.push({ standIn, tokens: draft.synthesize(sql, string) });
  return draft.variableFor(standIn, string);
}

/**
 * Reads SQL with `{{name}}` placeholders, which their tool pastes in as text, inside strings too.
 */
export function readTemplate(draft: Draft, sql: Span, find: Resolver): void {
  const pasted = new Set<Token>();
  const resolve: Resolver = (name, at) => {
    if (/^[\p{L}_][\p{L}\p{N}_]*$/u.test(name)) return find(name, at);
    return refuse(
      at,
      `{{${name}}} is an expression, not a name.`,
      "Pass its value as a parameter.",
    );
  };
  draft.body = lex(sql, draft.dialect, (cursor) => {
    const name = cursor.take(PLACEHOLDER)?.[1];
    if (name !== undefined) {
      const parameter = resolve(name, cursor.span);
      // Text would have needed quotes.
      parameter.fallbackType = "number";
      const tokens = draft.variableFor(parameter, cursor.span);
      for (const token of tokens) pasted.add(token);
      return tokens;
    }
    const token = cursor.peek();
    if (token.kind === "quoted" && IN_STRING.test(token.text))
      refuse(
        token,
        "A placeholder in double quotes picks a table or column.",
        "Use identifier(a, b), or single quotes.",
      );
    return token.kind === "string" && IN_STRING.test(token.text)
      ? rewriteString(draft, resolve, cursor)
      : undefined;
  });
  refuseSplices(draft, pasted);
}

export const sqlRender: ImportFormat = {
  // sql-render refuses null.
  read: (draft, sql) =>
    readTemplate(draft, sql, (name, at) =>
      Object.assign(draft.parameter(name, at), { optional: false }),
    ),
};
