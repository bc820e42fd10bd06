import type { CompletionItem, CompletionItemKind } from "vscode-languageserver";
import type { Cursor } from "./cursor.ts";
import { toRange } from "./positions.ts";

export interface Suggestion {
  label: string;
  kind: CompletionItemKind;
  /** What to write, if that is not the label. */
  text?: string;
  /** What the typed text is matched with, if that is not the label. */
  filterText?: string;
  detail?: string;
  /** Plain text. */
  documentation?: string;
}

/** Items that replace the last `typed` characters and the next `following`, in the order given. */
export function toItems(
  cursor: Cursor,
  suggestions: Suggestion[],
  typed: number,
  following = 0,
): CompletionItem[] {
  const { source, offset } = cursor;
  const range = toRange({ source, start: offset - typed, end: offset + following });
  const seen = new Set<string>();
  return suggestions
    .filter(({ label }) => !seen.has(label) && seen.add(label))
    .map(({ text, documentation, ...item }, index) => ({
      ...item,
      documentation: documentation || undefined,
      sortText: String(index).padStart(5, "0"),
      textEdit: { range, newText: text ?? item.label },
    }));
}
