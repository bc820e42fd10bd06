import { type MarkupContent, MarkupKind } from "vscode-languageserver";

/** A paragraph of plain text, or a block of code. */
export type Part = string | { language: "typescript" | "sql" | "squeal"; code: string };

/** Comments are the user's text: no link, image, tag or emphasis may come of them. */
function escapeText(text: string): string {
  const lines = text.trim().split(/\r\n?|\n/);
  // Some editors show the backslashes, so marks that mean nothing where they stand are left alone.
  const marks = /[\\`*_[\]<>&~|#$@]|^[-+=]|(?<=^\d+)[.)]|:(?=\/\/)|(?<=www)\./gi;
  return lines.map((line) => line.trim().replace(marks, "\\$&")).join("  \n");
}

function toMarkdown(part: Part): string {
  if (typeof part === "string") return escapeText(part);
  const longestRun = Math.max(2, ...(part.code.match(/`+/g) ?? []).map((run) => run.length));
  const fence = "`".repeat(longestRun + 1);
  return `${fence}${part.language}\n${part.code}\n${fence}`;
}

export function toMarkup(parts: Part[], kind: MarkupKind): MarkupContent {
  const plain = (part: Part): string => (typeof part === "string" ? part.trim() : part.code);
  const blocks = parts.map(kind === MarkupKind.Markdown ? toMarkdown : plain);
  return { kind, value: blocks.filter(Boolean).join("\n\n") };
}
