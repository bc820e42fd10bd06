import type { Span } from "../../base/source-file.ts";
import { isSignificant, type Token } from "../../language/tokens.ts";
import type { Draft, Parameter } from "./draft.ts";

export interface PrintedQuery {
  text: string;
  /** The place in the source file behind an offset of `text`. */
  originAt(offset: number): Span;
}

/** A comment must not turn into a name, a step or a directive. */
function textOfToken({ kind, text }: Token): string {
  if (kind !== "comment") return text;
  return text.replace(/^--(?=\s*(name|step)\s*:)/i, "---").replace(/^\/\*#/, "/* #");
}

function printComments(tokens: Token[]): string {
  return tokens
    .map(textOfToken)
    .join("")
    .replace(/\n\s*\n\s*/g, "\n\n")
    .trimStart();
}

function printDeclaration({ name, type, optional, default: fallback, doc }: Parameter): string {
  const comment = doc?.trim() ? ` // ${doc.trim().replace(/\s+/g, " ")}` : "";
  return `#${name}${type ? ` ${type}` : ""}${optional ? "?" : ""}${fallback ? ` = ${fallback}` : ""}${comment}\n`;
}

const asLines = (text: string): string => (text === "" ? "" : `${text.trimEnd()}\n`);

export function printQuery(draft: Draft): PrintedQuery {
  const { name, modifiers, body, span } = draft;
  const start = body.findIndex(isSignificant);
  const above = printComments(draft.above);
  const pieces: [text: string, origin: Span][] = [
    // A blank line keeps a comment on the whole file out of the first query's documentation.
    [asLines(above) + (above.endsWith("\n\n") ? "\n" : ""), span],
    [
      `-- name: ${name} ${[...modifiers, "server"].map((modifier) => `:${modifier}`).join(" ")}\n`,
      span,
    ],
    [asLines(printComments(body.slice(0, start))), span],
    ...[...draft.parameters.values()].map((one): [string, Span] => [
      printDeclaration(one),
      one.span,
    ]),
    ...body.slice(start).map((token): [string, Span] => [textOfToken(token), token]),
  ];
  const originAt = (offset: number): Span => {
    let end = 0;
    const piece = pieces.find(([text]) => {
      end += text.length;
      return offset < end;
    });
    return piece?.[1] ?? span;
  };
  return { text: asLines(pieces.map(([text]) => text).join("")), originAt };
}
