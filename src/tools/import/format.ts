import type { Span } from "../../base/source-file.ts";
import type { Draft } from "./draft.ts";

export interface ImportFormat {
  /**
   * Matches the comment that starts a query, with the query's name as its first group. Without it,
   * a file is one query.
   */
  header?: RegExp;
  /**
   * The headers by which a file is known to be in this format, where `header` also matches
   * ordinary comments.
   */
  telltale?: RegExp;
  /** Matches the headers that start part of the schema. */
  schemaHeader?: RegExp;
  /** The tool runs only the first statement below a header. */
  oneStatement?: boolean;
  /** Fills the draft from its header's match and the SQL below it. */
  read(draft: Draft, sql: Span, header: string[]): void;
}
