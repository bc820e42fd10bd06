import type { Table } from "../../model/table.ts";

const ESCAPES: Record<string, string> = { "\n": "\\n", "\r": "\\r", "\t": "\\t" };

/** A value must not be able to steer the terminal, or to forge a row. */
const visible = (text: string): string =>
  text.replace(
    /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu,
    (character) =>
      ESCAPES[character] ?? `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );

/** Columns wider than this are not padded to their widest value. */
const MAX_PADDED_WIDTH = 60;

export function printTable({ columns, rows }: Table): string {
  const lines = [columns, ...rows].map((cells) => cells.map((cell) => visible(cell ?? "NULL")));
  const widths = columns.map((_, index) =>
    Math.min(
      MAX_PADDED_WIDTH,
      lines.reduce((widest, cells) => Math.max(widest, Bun.stringWidth(cells[index] ?? "")), 0),
    ),
  );
  const pad = (cell: string, index: number): string =>
    cell + " ".repeat(Math.max(0, (widths[index] ?? 0) - Bun.stringWidth(cell)));
  return lines
    .toSpliced(
      1,
      0,
      widths.map((width) => "─".repeat(width)),
    )
    .map((cells) => cells.map(pad).join("  ").trimEnd())
    .join("\n");
}
