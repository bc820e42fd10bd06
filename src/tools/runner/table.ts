import { has } from "../../model/compiled-query.ts";
import type { Entry } from "../../model/whitelist/entry.ts";
import { parseExact, stringifyExact } from "../../shapes/exact-json.ts";

/** A result as text. NULL stays apart from the word. */
export interface Table {
  columns: string[];
  rows: (string | null)[][];
}

function formatCell(holder: object, key: string | number): string | null {
  const value: unknown = Object.hasOwn(holder, key) ? Reflect.get(holder, key) : null;
  return value === null || typeof value === "string" ? value : stringifyExact(holder, key);
}

export function tabulate(entry: Entry, answer: string): Table {
  const holder = parseExact(answer) as { data: unknown };
  const isList = !has(entry, "one") && Array.isArray(holder.data);
  const declared = [...new Set(entry.columns?.map(({ name }) => name))];
  if (has(entry, "pluck")) {
    const values = isList ? (holder.data as unknown[]) : undefined;
    return {
      columns: declared,
      rows: values?.map((_, index) => [formatCell(values, index)]) ?? [
        [formatCell(holder, "data")],
      ],
    };
  }
  const rows = (isList ? holder.data : holder.data === null ? [] : [holder.data]) as object[];
  const present = new Set(rows.flatMap((row) => Object.keys(row)));
  const outermost = declared.map((name) =>
    has(entry, "nested") ? name.replace(/(\[\])?__.*/s, "") : name,
  );
  // The whitelist has the order, which an object loses for a key such as "1".
  const columns = [
    ...new Set([...outermost.filter((name) => rows.length === 0 || present.has(name)), ...present]),
  ];
  return { columns, rows: rows.map((row) => columns.map((name) => formatCell(row, name))) };
}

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

const FORMULA_START = /^(?:[\t\r\n]|\s*[=+\-@＝＋－＠])/;
const PLAIN_NUMBER = /^-\d+(?:\.\d+)?(?:e[+-]?\d+)?$/i;

/** A spreadsheet would run a cell that starts like a formula, so an apostrophe makes it text. */
function csvCell(cell: string | null): string {
  if (cell === null) return "";
  const safe = FORMULA_START.test(cell) && !PLAIN_NUMBER.test(cell) ? `'${cell}` : cell;
  // Some spreadsheets split at a semicolon or a tab too.
  return /^$|[",;\t\r\n]|^\s|\s$/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}

export const printCsv = ({ columns, rows }: Table): string =>
  [columns, ...rows].map((cells) => cells.map(csvCell).join()).join("\n");
