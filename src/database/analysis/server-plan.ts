import type { Statement } from "../../language/statements.ts";
import { isSignificant, keyword } from "../../language/tokens.ts";
import type { PlannedColumn } from "../../model/server-plan.ts";

/** The live table may have more columns than the schema files, or have them in another order. */
export function expandsStar({ tokens }: Statement): boolean {
  const words = tokens.filter(isSignificant).map(keyword);
  return words.some(
    (word, index) => word === "table" || (word === "*" && words[index - 1] !== "("),
  );
}

/** Each distinct list of a query's result columns. Most variants share one. */
export class ResultLists {
  readonly all: PlannedColumn[][] = [];

  /** Returns the position of the list in `all`. */
  add(columns: PlannedColumn[]): number {
    const identity = JSON.stringify(columns);
    const known = this.all.findIndex((one) => JSON.stringify(one) === identity);
    return known === -1 ? this.all.push(columns) - 1 : known;
  }
}
