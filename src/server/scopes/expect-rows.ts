import type { AfterEvent } from "@squeal/server";
import { parseRowRange } from "../../language/built-in-scopes.ts";
import { RequestError } from "../../model/request-error.ts";
import { Scope, singleton } from "./api.ts";

/**
 * `@expectRows 1`. Without it, an UPDATE that row-level security has filtered out succeeds, having
 * done nothing.
 */
export const ExpectRowsScope = singleton(
  class extends Scope {
    override afterExecute({ scopes, rowCount }: AfterEvent): void {
      const range = parseRowRange(scopes.expectRows ?? "");
      if (range && rowCount >= range.min && rowCount <= range.max) return;
      throw new RequestError("UNEXPECTED_ROW_COUNT", {
        because: `Expected ${scopes.expectRows?.replace(/\s+else.*/i, "")} rows, and met ${rowCount}.`,
        status: range?.status,
      });
    }
  },
);
