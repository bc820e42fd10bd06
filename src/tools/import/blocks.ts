import { gather } from "../../base/diagnostics.ts";
import { type SourceFile, type Span, spanAt } from "../../base/source-file.ts";
import type { Dialect } from "../../language/dialect.ts";
import { splitStatements } from "../../language/statements.ts";
import {
  characterBefore,
  endOfLine,
  isSignificant,
  keyword,
  type Token,
} from "../../language/tokens.ts";
import type { ImportFormat } from "./format.ts";
import { hashComment, STRATUS_HEADER } from "./formats/stratus.ts";
import { lex, type Rewriter } from "./lexer.ts";

/** One query's part of a file. */
export interface Block {
  header: Token;
  above: Token[];
  sql: Span;
}

/**
 * Where a quote is never closed, quotes are taken to end with their line, so that the headers after
 * it are found.
 */
export function outline(source: SourceFile, dialect: Dialect): Token[] {
  const whole = spanAt(source, 0, source.text.length);
  const comments = STRATUS_HEADER.test(source.text) ? hashComment : undefined;
  const cautious: Rewriter = (cursor) => {
    const comment = comments?.(cursor);
    if (comment) return comment;
    const token = gather([], () => cursor.peek());
    if (token && !(/string|quoted/.test(token.kind) && token.text.includes("\n"))) return undefined;
    const text = cursor.take(/.*/y)?.[0] ?? "";
    return [{ kind: "punctuation", text, ...cursor.span }];
  };
  return gather([], () => lex(whole, dialect, comments)) ?? lex(whole, dialect, cautious);
}

export function headersIn(tokens: Token[], header: RegExp | undefined): Token[] {
  const standsAlone = ({ source, start, text }: Token): boolean =>
    text.startsWith("/*") || ["", ";"].includes(characterBefore(source.text, start));
  return tokens.filter(
    (token) => token.kind === "comment" && header?.test(token.text) && standsAlone(token),
  );
}

export const definesSchema = (tokens: Token[]): boolean =>
  splitStatements(tokens).some(({ tokens: [verb] }) =>
    /^(create|alter|drop|comment|grant|revoke)$/.test(keyword(verb)),
  );

/** How many tokens reach up to `last`, with the comments on the rest of its line. */
function countThrough(tokens: Token[], last: Token | undefined): number {
  if (!last) return 0;
  const end = endOfLine(last.source.text, last.end);
  const next = tokens.findIndex(
    (token) =>
      token.start >= last.end &&
      (isSignificant(token) || token.text.includes("\n") || token.start >= end),
  );
  return next === -1 ? tokens.length : next;
}

/** Cuts a file at its headers. `strays` are the runs of SQL that belong to no query. */
export function splitBlocks(
  tokens: Token[],
  format: ImportFormat,
): { blocks: Block[]; strays: Token[][] } {
  const headers = new Set(headersIn(tokens, format.header));
  const sections: Token[][] = [[]];
  for (const token of tokens) {
    if (headers.has(token)) sections.push([]);
    else sections.at(-1)?.push(token);
  }
  const blocks: Block[] = [];
  const strays: Token[][] = [];
  let rest = sections[0] ?? [];
  const takeStray = (): Token[] => {
    const count = countThrough(rest, rest.findLast(isSignificant));
    if (count > 0) strays.push(rest.slice(0, count));
    return rest.slice(count);
  };
  for (const [index, header] of [...headers].entries()) {
    const above = takeStray();
    const section = sections[index + 1] ?? [];
    const semicolon = format.oneStatement
      ? section.find((token) => keyword(token) === ";")
      : undefined;
    const through = countThrough(section, semicolon ?? section.findLast(isSignificant));
    const endsFile =
      index === headers.size - 1 && splitStatements(section.slice(through)).length === 0;
    const count = endsFile ? section.length : through;
    const end = section[count - 1]?.end ?? header.end;
    blocks.push({ header, above, sql: { source: header.source, start: header.end, end } });
    rest = section.slice(count);
  }
  takeStray();
  return { blocks, strays };
}
