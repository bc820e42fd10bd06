import { gather } from "../../../base/diagnostics.ts";
import { isSignificant, keyword } from "../../../language/tokens.ts";
import { tokenizeSql } from "../dialect/lexer.ts";

/** A BEFORE ROW trigger. `source` is its function's text, or the symbol of one written in C. */
export interface RowTrigger {
  onInsert: boolean;
  onUpdate: boolean;
  language: string;
  source: string;
}

const KEEPS_ROW_IN_C = /^(moddatetime|autoinc|insert_username|tsvector_update_trigger_by\w+)$/;

/**
 * A trigger skips its row by returning NULL. One that only ever says `RETURN NEW`, and never
 * replaces NEW as a whole, cannot.
 */
export function maySkipRow({ language, source }: RowTrigger): boolean {
  if (language === "c" || language === "internal") return !KEEPS_ROW_IN_C.test(source);
  if (language !== "plpgsql") return true;
  // With check_function_bodies off, a body can have an unclosed string.
  const tokens = gather([], () => tokenizeSql(source));
  if (!tokens) return true;
  const words = tokens.filter(isSignificant).map((token) => token.name ?? keyword(token));
  return words.some((word, index) => {
    if (word === "return") return words[index + 1] !== "new" || words[index + 2] !== ";";
    return word === "new" && words[index - 1] !== "return" && words[index + 1] !== ".";
  });
}
