/** What a query gave: its data, or the code of its error, such as "RAISED". */
export type Outcome = unknown;

export interface Answer {
  outcome: Outcome;
  /**
   * All that the caller was told, for checks on messages and on digits that JSON.parse would round.
   */
  text: string;
  headers?: Headers;
}

export interface Step {
  query: string;
  variables?: object;
  /** Sent in place of the query's own hash. */
  hash?: string;
}

/** One row of the table, by one way in, on one engine. */
export interface Cell {
  /**
   * A number that no other cell has. Cells share a database, so each marks what it writes with
   * this.
   */
  id: number;
  /** Whether the steps of one `send` are one request, and so share a session. */
  sharesSession: boolean;
  /** Runs one of the row's `reads` or `writes` by the cell's way. */
  ask(query: string, variables?: object, token?: string): Promise<Outcome>;
  /**
   * Runs several in order: in one batch, socket or scope if the way has one, and else one after
   * another.
   */
  send(steps: Step[], token?: string): Promise<Answer[]>;
  /** Runs any query of the row as a plain call, to set the scene or to see what is stored. */
  call(query: string, variables?: object, token?: string): Promise<Outcome>;
  /** Whether a result row passes the schema that `generate` wrote for the query. */
  fitsType(query: string, row: unknown): boolean;
}

/**
 * The `.squeal` text of each query, by name. All rows form one project, so a name can be used only
 * once.
 */
export type Queries = Record<string, string>;

export interface Row {
  title: string;
  schema?: string;
  reads?: Queries;
  writes?: Queries;
  /** Fragments, server functions, and queries for `call`. No way gets a copy of these. */
  helpers?: Queries;
  /**
   * The body of each scope's class, by name. In it, `server` holds the project's server functions.
   */
  scopes?: Record<string, string>;
  /** Ways and engines that the row does not apply to, by name, each with the reason. */
  except?: Record<string, string>;
  check(cell: Cell): Promise<void>;
}

/** The table in one database's SQL. */
export interface Dialect {
  /** The rows of each guarantee, by its title. */
  guarantees: Record<string, Row[]>;
  /** The whole schema, given that of the rows. */
  wrapSchema(schema: string): string;
  wayQueries: Queries;
  config: { engine?: string; jobs?: object; jwt?: object };
  /** The ways that the database does not have, each with the reason. */
  exceptWays?: Record<string, string>;
  /** What `neighbourLook` and `neighbourSign` give, unless another caller has left something. */
  nobody: object;
  /** The quick paths that its driver has. */
  paths: string[];
}
