import { internal } from "../../model/request-error.ts";
import { printCsvLine, type Table, tabulate } from "../../model/table.ts";
import type { Entry } from "../../model/whitelist/entry.ts";
import type { Framing } from "../../server/stream-framing.ts";

export const CSV_TYPE = "text/csv; charset=utf-8";

function findQuality(accept: string, type: RegExp): number | undefined {
  const range = accept.split(",").find((one) => type.test(one));
  return range === undefined ? undefined : Number(/;\s*q\s*=\s*([\d.]+)/i.exec(range)?.[1] ?? 1);
}

/** What an Accept header says of CSV. It is `rather` if JSON would do too. */
export function readCsvWish(accept: string | null): "no" | "rather" | "only" {
  if (!accept || !/text\/csv/i.test(accept)) return "no";
  const csv = findQuality(accept, /^\s*text\/csv\s*(;|$)/i) ?? 0;
  const json =
    findQuality(accept, /^\s*application\/json\s*(;|$)/i) ??
    findQuality(accept, /^\s*(application|\*)\/\*\s*(;|$)/i);
  if (!(csv > 0) || (json ?? 0) > csv) return "no";
  return json ? "rather" : "only";
}

const printLines = (rows: Table["rows"]): string =>
  rows.map((cells) => `${printCsvLine(cells)}\r\n`).join("");

/** `answer` is `{"data":…}`. */
export function toCsv(entry: Entry, answer: string): string {
  const { columns, rows } = tabulate(entry, answer);
  return printLines([columns, ...rows]);
}

/** Writes a stream's rows as CSV. Its first rows decide the columns, which scopes may have changed. */
export class CsvFraming implements Framing {
  readonly type = CSV_TYPE;
  private readonly entry: Entry;
  private columns: string[] | undefined;

  constructor(entry: Entry) {
    this.entry = entry;
  }

  rows(lines: string): string {
    const answer = `{"data":[${lines.replaceAll("\n", ",")}]}`;
    const { columns, rows } = tabulate(this.entry, answer, this.columns);
    if (this.columns && columns.length > this.columns.length)
      throw internal("A scope added a column after the CSV's first line had been sent.");
    const heading = this.columns ? [] : [columns];
    this.columns = columns;
    return printLines([...heading, ...rows]);
  }

  /** A quote that is never closed, so that a reader of CSV fails and does not take it for a row. */
  error(json: string): string {
    return `"This file is incomplete: ${json.replaceAll('"', "'")}`;
  }

  end(): string {
    return this.columns ? "" : toCsv(this.entry, '{"data":[]}');
  }
}
