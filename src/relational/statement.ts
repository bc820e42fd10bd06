import type { Slot } from "../language/render.ts";
import type { Statement as StatementText } from "../language/statements.ts";
import type { Token } from "../language/tokens.ts";
import type { ResultColumn } from "../model/result-columns.ts";
import type { Statement } from "./tree.ts";
import type { Value } from "./value.ts";

/** The variable behind one `Parameter` of a tree. */
export interface Occurrence extends Slot {
  /** It stands for each item of the variable, as in `IN ({ids})`. */
  isItem: boolean;
  token: Token;
}

/** A result column, with all that inference knows of its value. */
export interface InferredColumn extends Pick<ResultColumn, "key" | "fromText" | "isForced" | "at"> {
  value: Value;
}

/** One statement of one variant of a query, once its variables have their types. */
export interface ResolvedStatement extends StatementText {
  /** Absent if the database accepts a statement that the parser or the resolver cannot follow. */
  tree: Statement | undefined;
  /** By the index of a `Parameter`. */
  occurrences: Occurrence[];
  /** What validation guarantees of each occurrence. */
  parameters: Value[];
  /**
   * Its columns, in the rows where those with these keys are not NULL. Throws a `Problem` if two
   * have one name, which matters only if rows are read.
   */
  inferColumns(notNull?: string[]): InferredColumn[];
}
