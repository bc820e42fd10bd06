import { parseExact, stringifyExact } from "../shapes/exact-json.ts";
import { has } from "./compiled-query.ts";
import type { Entry } from "./whitelist/entry.ts";

/** A result as text. NULL stays apart from the word. */
export interface Table {
  columns: string[];
  rows: (string | null)[][];
}

function formatCell(holder: object, key: string | number): string | null {
  const value: unknown = Object.hasOwn(holder, key) ? Reflect.get(holder, key) : null;
  return value === null || typeof value === "string" ? value : stringifyExact(holder, key);
}

/** Whether a query's result is rows of cells. */
export const isTabular = (entry: Entry): boolean =>
  !has(entry, "nested") &&
  !has(entry, "exec") &&
  !has(entry, "execresult") &&
  entry.columns?.length !== 0;

/** `answer` is `{"data":…}`. The columns `known` from earlier rows come first. */
export function tabulate(entry: Entry, answer: string, known: string[] = []): Table {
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
    ...new Set([
      ...known,
      ...outermost.filter((name) => rows.length === 0 || present.has(name)),
      ...present,
    ]),
  ];
  return { columns, rows: rows.map((row) => columns.map((name) => formatCell(row, name))) };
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

export const printCsvLine = (cells: (string | null)[]): string => cells.map(csvCell).join();

export const printCsv = ({ columns, rows }: Table): string =>
  [columns, ...rows].map(printCsvLine).join("\n");
