import type { Position, Range } from "vscode-languageserver";
import { TextDocument } from "vscode-languageserver-textdocument";
import type { SourceFile, Span } from "../../base/source-file.ts";

const indexed = new WeakMap<SourceFile, TextDocument>();

function linesOf(source: SourceFile): TextDocument {
  const lines = indexed.get(source) ?? TextDocument.create(source.path, "", 0, source.text);
  indexed.set(source, lines);
  return lines;
}

export const toOffset = (source: SourceFile, position: Position): number =>
  linesOf(source).offsetAt(position);

export function toRange({ source, start, end }: Span): Range {
  return { start: linesOf(source).positionAt(start), end: linesOf(source).positionAt(end) };
}
