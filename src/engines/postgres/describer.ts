import type { Connection, ResultColumn, SqlRunner } from "../../database/connection.ts";

export interface Description {
  parameterTypes: number[];
  columns: ResultColumn[];
  returnsRows: boolean;
  /** Postgres's own resolved query tree, as `debug_print_rewritten` prints it. */
  tree: string | undefined;
}

/**
 * A database that is asked about statements, and about its catalog, but never runs a user's
 * statement.
 */
export interface Describer extends SqlRunner, Pick<Connection, "close"> {
  describe(sql: string): Promise<Description>;
}

/** Makes Postgres send the tree of each statement that it parses, as a notice. */
export const SEND_TREES =
  "SET client_min_messages = log; SET debug_pretty_print = off; SET debug_print_rewritten = on";
