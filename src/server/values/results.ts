import type { Values } from "@squeal/server";
import { parseExact, stringifyExact } from "../../shapes/exact-json.ts";
import { RequestError } from "../errors.ts";

/** What a statement gave. Live queries share one among subscribers, so it is never changed. */
export interface Outcome {
  /** The JSON text of each row. */
  readonly rows: readonly string[];
  readonly count: number;
  readonly returnsRows: boolean;
}

/** One call's rows. They stay JSON text unless a scope looks at them. */
export class Results {
  readonly outcome: Outcome;
  private parsed: Values[] | undefined;

  constructor(outcome: Outcome) {
    this.outcome = outcome;
  }

  get objects(): Values[] {
    this.parsed ??= parseExact(`[${this.outcome.rows.join()}]`) as Values[];
    return this.parsed;
  }

  set objects(rows: Values[]) {
    if (!Array.isArray(rows)) throw new TypeError("event.results must be an array of rows.");
    this.parsed = rows;
  }

  /** The JSON text of each row, or with `pluck`, of that one column's value. */
  texts(pluck: string | undefined): readonly string[] {
    const { parsed } = this;
    if (parsed)
      return parsed.map((row, index) =>
        pluck === undefined ? stringifyExact(parsed, index) : stringifyExact(row, pluck),
      );
    if (pluck === undefined) return this.outcome.rows;
    const prefix = `{${JSON.stringify(pluck)}:`;
    return this.outcome.rows.map((row) => (row.startsWith(prefix) ? row.slice(prefix.length, -1) : "null"));
  }
}

export function requireAtMostOne(count: number): void {
  if (count > 1) throw new RequestError("UNEXPECTED_ROW_COUNT", { because: `A :one query gave ${count} rows.` });
}
