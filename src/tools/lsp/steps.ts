import type { Token } from "../../language/tokens.ts";
import type { Cursor } from "./cursor.ts";
import type { Column } from "./relations.ts";
import { isSql } from "./sql-tree.ts";

export interface Step {
  name: string;
  marker: Token;
  columns: Column[];
}

/** The `-- step:` statements above the cursor, with the columns that each gives. */
export function stepsBefore(cursor: Cursor): Step[] {
  const { body } = cursor.query;
  return body.flatMap((marker, index) => {
    if (marker.kind !== "step" || marker.start > cursor.offset) return [];
    const first = body.slice(index).find(isSql);
    const name = marker.text.slice(marker.text.indexOf(":") + 1).trim();
    return [{ name, marker, columns: first ? cursor.scopeAfter(first).outputs : [] }];
  });
}
