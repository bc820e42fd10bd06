// Runs one statement as node-postgres does, with that library's own messages and conversions.

import pg, { type QueryConfig, type QueryResult } from "pg";
import { DatabaseError, serialize } from "pg-protocol";
import type * as Messages from "pg-protocol/dist/messages";
import { Parser } from "pg-protocol/dist/parser";
import type { Connection } from "../../../database/connection.ts";
import type { PostgresConnection } from "../driver/base-connection.ts";
import { copiesIn } from "../listener/rounds.ts";

export type Statement = QueryConfig<unknown[]> & { rowMode?: "array" };

export interface Answer {
  /** One for each statement of the text that finished. */
  results: QueryResult[];
  error?: Error;
  inTransaction: boolean;
}

interface ResultBuilder extends QueryResult {
  addFields(fields: unknown[]): void;
  parseRow(cells: unknown[]): unknown;
  addCommandComplete(message: unknown): void;
}

/** The parts of node-postgres that its types leave out. */
const { Result, utils } = {
  Result: (pg as unknown as { Result: new (rowMode: unknown, types: unknown) => ResultBuilder })
    .Result,
  utils: require("pg/lib/utils") as { prepareValue(value: unknown): unknown },
};

/** Reads the arguments of `query`. It throws for what would leave the connection waiting. */
export function toStatement(first: unknown, values: unknown): Statement {
  const given = (typeof first === "string" ? { text: first } : first) as Statement | undefined;
  if (typeof (given as { submit?: unknown } | undefined)?.submit === "function")
    throw new TypeError("pool cannot run a cursor or a stream. Use DECLARE and FETCH.");
  if (typeof given?.text !== "string")
    throw new TypeError("query takes SQL text, or an object with text and values.");
  if (typeof values === "function")
    throw new TypeError("pool takes no callbacks. Await the promise that query returns.");
  const chosen = values ?? given.values ?? [];
  if (!Array.isArray(chosen)) throw new TypeError("Query values must be an array");
  if (copiesIn(given.text).length > 0) throw new TypeError("pool cannot run COPY FROM STDIN.");
  // A caller may change its array, or an object in it, while the statement waits for its turn.
  const prepared = chosen.map((value) => utils.prepareValue(value));
  return { text: given.text, values: prepared, rowMode: given.rowMode, types: given.types };
}

/** A statement's `name` is not used, since the next one may run on another connection. */
function encodeStatement({ text, values = [] }: Statement): Buffer {
  if (values.length === 0) return serialize.query(text);
  return Buffer.concat([
    serialize.parse({ text }),
    serialize.bind({ values }),
    serialize.describe({ type: "P" }),
    serialize.execute(),
    serialize.sync(),
  ]);
}

function decodeAnswer(bytes: Buffer, { rowMode, types }: Statement): Answer {
  const answer: Answer = { results: [], inTransaction: false };
  let result = new Result(rowMode, types);
  const addRow = ({ fields }: Messages.DataRowMessage): void => {
    try {
      result.rows.push(result.parseRow(fields));
    } catch (error) {
      answer.error ??= error as Error;
    }
  };
  new Parser().parse(bytes, (message) => {
    if (message instanceof DatabaseError) answer.error ??= message;
    else if (message.name === "dataRow") addRow(message as Messages.DataRowMessage);
    else if (message.name === "rowDescription")
      result.addFields((message as Messages.RowDescriptionMessage).fields);
    else if (message.name === "readyForQuery")
      answer.inTransaction = (message as Messages.ReadyForQueryMessage).status !== "I";
    else if (message.name === "commandComplete") {
      result.addCommandComplete(message);
      answer.results.push(result);
      result = new Result(rowMode, types);
    }
  });
  return answer;
}

/** Throws only if the connection is lost. The database's own error is in the answer. */
export async function runStatement(connection: Connection, statement: Statement): Promise<Answer> {
  const bytes = await (connection as PostgresConnection).relay(encodeStatement(statement));
  return decodeAnswer(bytes, statement);
}

/** Runs a statement under a pooler's `localSettings`, if any, and leaves no transaction open. */
export async function runWithSettings(
  connection: Connection,
  statement: Statement,
  settings: string[],
): Promise<Answer> {
  if (settings.length > 0) await connection.run(["BEGIN", ...settings].join("; "));
  const answer = await runStatement(connection, statement);
  if (!answer.inTransaction) return answer;
  const end = await runStatement(connection, { text: answer.error ? "ROLLBACK" : "COMMIT" });
  return { results: answer.results, error: answer.error ?? end.error, inTransaction: false };
}

/** The result of a statement that returns nothing. With no `command`, the text was empty. */
export function createEmptyResult(command?: string): QueryResult {
  const result = new Result(undefined, undefined);
  if (command) result.addCommandComplete({ text: command });
  return result;
}
