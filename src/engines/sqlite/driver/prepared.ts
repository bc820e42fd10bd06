import { constants, type DatabaseSync, type StatementSync } from "node:sqlite";
import type { ResultColumn } from "../../../database/connection.ts";
import { isSignificant, keyword } from "../../../language/tokens.ts";
import { findRefusal } from "../dialect/dialect.ts";
import { tokenizeSql } from "../dialect/lexer.ts";
import { readDeclaredType, TYPE_NAMES } from "../values/types.ts";
import { findRefused } from "./authorizer.ts";
import { CODES, readError, SqliteError } from "./errors.ts";

const MAX_KEPT = 1000;

/** One instruction of the program that SQLite makes of a statement. */
export interface Instruction {
  opcode: string;
  p1: number;
  p2: number;
  p3: number;
  p4: string | null;
}

/** SQLite prepares a statement anew for each value of a bare `LIMIT ?1`, and not for this one. */
export function hideLimits(sql: string): string {
  if (!/limit/i.test(sql)) return sql;
  let previous = "";
  const texts = tokenizeSql(sql).map((token) => {
    const isLimit = token.kind === "positional" && previous === "limit";
    if (isSignificant(token)) previous = keyword(token);
    return isLimit ? `ifnull(${token.text}, NULL)` : token.text;
  });
  return texts.join("");
}

/** A statement that gives its rows as arrays, with every INTEGER as a bigint. */
export function prepareExact(database: DatabaseSync, sql: string): StatementSync {
  const statement = database.prepare(sql);
  statement.setReturnArrays(true);
  statement.setReadBigInts(true);
  return statement;
}

export function listColumns(statement: StatementSync): ResultColumn[] {
  return statement
    .columns()
    .map(({ name, type }) => ({ name, type: TYPE_NAMES.indexOf(readDeclaredType(type)) }));
}

/** A statement's program, followed by those of its triggers. */
export const listInstructions = (database: DatabaseSync, sql: string): Instruction[] =>
  database.prepare(`EXPLAIN ${sql}`).all() as unknown as Instruction[];

/** A query's statement, and what is known of it under the present schema. */
export interface Prepared {
  readonly sql: string;
  readonly statement: StatementSync;
  columns: ResultColumn[];
  /** The table that it adds rows to, unless it may update them instead. */
  readonly insertsInto: string | undefined;
  /** Whether it may leave a foreign key to be checked at the commit. It is found when first asked. */
  defers?: boolean;
}

const refusal = (what: string): SqliteError =>
  new SqliteError({
    message: `A query cannot use ${what}.`,
    code: CODES.authorization,
    isUnprepared: true,
  });

/** Prepares and keeps the statements of queries, and holds them to the authorizer's rules. */
export class Statements {
  private readonly database: DatabaseSync;
  private readonly kept = new Map<string, Prepared>();
  private isGuarding = false;
  /** What the authorizer has seen since `guard` was last called. */
  private seen: { refused?: string; inserts?: string; updates?: boolean } | undefined;

  constructor(database: DatabaseSync) {
    this.database = database;
    database.setAuthorizer((action, first, second, schema, trigger) => {
      if (!this.isGuarding) return constants.SQLITE_OK;
      this.seen ??= {};
      const { seen } = this;
      if (trigger === null && action === constants.SQLITE_INSERT) seen.inserts ??= first ?? "";
      if (action === constants.SQLITE_UPDATE && first === seen.inserts) seen.updates = true;
      const refused = findRefused(action, first, second, schema);
      seen.refused ??= refused;
      return refused ? constants.SQLITE_DENY : constants.SQLITE_OK;
    });
  }

  /** Runs a step of a query's statement. SQLite may prepare it anew, if the schema has changed. */
  guard<T>(work: () => T, prepared?: Prepared): T {
    this.isGuarding = true;
    this.seen = undefined;
    try {
      return work();
    } catch (error) {
      const refused = (this.seen as Statements["seen"])?.refused;
      throw refused ? refusal(refused) : error;
    } finally {
      this.isGuarding = false;
      if (prepared && this.seen) {
        prepared.columns = listColumns(prepared.statement);
        prepared.defers = undefined;
      }
    }
  }

  get(sql: string): Prepared {
    const known = this.kept.get(sql);
    if (known) return known;
    if (this.kept.size === MAX_KEPT) this.kept.clear();
    const prepared = this.prepare(sql);
    this.kept.set(sql, prepared);
    return prepared;
  }

  private prepare(text: string): Prepared {
    try {
      const verb = tokenizeSql(text).find((token) => isSignificant(token) && token.text !== ";");
      if (verb && findRefusal(verb)) throw refusal(verb.text.toUpperCase());
      const sql = hideLimits(text);
      const statement = this.guard(() => prepareExact(this.database, sql));
      // SQLite would silently leave out all but the first.
      const rest = tokenizeSql(sql.slice(statement.sourceSQL.length)).filter(isSignificant);
      if (rest.some((token) => token.text !== ";")) throw refusal("several statements as one");
      const insertsInto = this.seen?.updates ? undefined : this.seen?.inserts;
      return { sql, statement, columns: listColumns(statement), insertsInto };
    } catch (error) {
      throw new SqliteError({ ...readError(error), isUnprepared: true });
    }
  }

  /** Whether a statement may leave a foreign key to be checked at the commit. */
  defers(prepared: Prepared): boolean {
    // This instruction adds `p2` to a count of broken keys, which is the deferred one if `p1` is set.
    prepared.defers ??= listInstructions(this.database, prepared.sql).some(
      ({ opcode, p1, p2 }) => opcode === "FkCounter" && p1 !== 0 && p2 > 0,
    );
    return prepared.defers;
  }
}
