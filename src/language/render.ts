import { keyword, type Token } from "./tokens.ts";

export interface FieldBinding {
  name: string;
  type: string;
  /** It is sent as an array of its type, since a cast from text could cut a value short. */
  uncast?: true;
}

/** How a variable reaches the database. Without a type, the database infers one. */
export interface Binding {
  type?: string;
  /** The occurrences that have another type than `type`, by their number. The first is 0. */
  useTypes?: Record<number, string>;
  /** For `rows(…)`: each field is bound as one array. */
  fields?: FieldBinding[];
  /** An array whose type is still to be inferred. */
  list?: boolean;
}

/** What one placeholder stands for. */
export interface Slot {
  variable: string;
  field?: string;
  /** The type that it is sent as, if that is not the variable's own. */
  type?: string;
}

export interface RenderedSql {
  text: string;
  slots: Slot[];
  /** The token behind the character at an offset of `text`. */
  tokenAt(offset: number): Token | undefined;
}

/**
 * Gives other SQL for one occurrence of a variable, or undefined for the usual. `ownPlaceholder`
 * makes a placeholder that the other occurrences do not share.
 */
export type RenderOverride = (
  occurrence: Token,
  ownPlaceholder: () => string,
) => string | undefined;

/** Whether the variable at `index` is all that stands in `IN (…)`. */
export function fillsInList(significant: Token[], index: number): boolean {
  const [operator, open, , close] = [-2, -1, 0, 1].map((step) =>
    keyword(significant[index + step]),
  );
  return operator === "in" && open === "(" && close === ")";
}

/** Joins the SQL that was rendered for each token, and keeps the way back to the tokens. */
export function joinRendered(tokens: Token[], texts: string[], slots: Slot[]): RenderedSql {
  const tokenAt = (offset: number): Token | undefined => {
    let end = 0;
    for (const [index, text] of texts.entries()) {
      end += text.length;
      if (offset < end) return tokens[index];
    }
    return tokens.at(-1);
  };
  return { text: texts.join(""), slots, tokenAt };
}
