import type { Values } from "@squeal/server";
import type { Result } from "../../database/connection.ts";
import { has } from "../../model/compiled-query.ts";
import type { ErrorCode } from "../../model/error-codes.ts";
import { internal, RequestError } from "../../model/request-error.ts";
import { parseExact, stringifyExact } from "../../shapes/exact-json.ts";
import type { Work } from "../work.ts";
import type { EncodedRows } from "./rows.ts";

/** What a statement gave. Live queries share one among subscribers, so it is never changed. */
export interface Outcome extends Readonly<EncodedRows> {
  /** Rows written, or else rows returned. */
  readonly count: number;
  readonly returnsRows: boolean;
  /** Present where the database reports it. */
  readonly lastInsertId?: number | null;
}

/** The outcome of a statement whose caller gets no rows. */
export function toCountOutcome({ query }: Work, { count, lastInsertId }: Result): Outcome {
  const outcome = { json: "", length: 0, count, returnsRows: false };
  if (lastInsertId === undefined || has(query.entry, "exec")) return outcome;
  const id = lastInsertId === null ? null : Number(lastInsertId);
  if (id !== null && !Number.isSafeInteger(id))
    throw internal("lastInsertId is past 2^53. Use :exec, or return the id cast to TEXT.");
  return { ...outcome, lastInsertId: id };
}

/** One call's rows. They stay JSON text unless a scope looks at them. */
export class Results {
  readonly outcome: Outcome;
  private readonly pluck: string | undefined;
  private parsed: Values[] | undefined;

  /**
   * Under `:pluck` the text holds bare values, but scopes still see rows, with `pluck` as the key.
   */
  constructor(outcome: Outcome, pluck: string | undefined) {
    this.outcome = outcome;
    this.pluck = pluck;
  }

  get objects(): Values[] {
    this.parsed ??= this.parseOutcome();
    return this.parsed;
  }

  set objects(rows: Values[]) {
    if (!Array.isArray(rows)) throw new TypeError("event.results must be an array of rows.");
    this.parsed = rows;
  }

  /** The rows as the database gave them, whatever the scopes have done since. */
  parseOutcome(): Values[] {
    const { pluck } = this;
    const items = parseExact(`[${this.outcome.json.replaceAll("\n", ",")}]`) as Values[];
    const asRow = (_: unknown, index: number): Values =>
      parseExact(`{${JSON.stringify(pluck)}:${stringifyExact(items, index)}}`) as Values;
    return pluck === undefined ? items : items.map(asRow);
  }

  /** The rows as the scopes have left them. */
  encoded(separator: "," | "\n"): EncodedRows {
    const { parsed, pluck } = this;
    if (!parsed) return this.outcome;
    const texts = parsed.map((row, index) =>
      pluck === undefined ? stringifyExact(parsed, index) : stringifyExact(row, pluck),
    );
    return { json: texts.join(separator), length: texts.length };
  }
}

export const unexpectedRows = (
  count: number,
  code: ErrorCode = "UNEXPECTED_ROW_COUNT",
): RequestError => new RequestError(code, { because: `A :one query gave ${count} rows.` });

export function requireAtMostOne(count: number): void {
  if (count > 1) throw unexpectedRows(count);
}
