import { gather } from "../../../base/diagnostics.ts";
import type { Connection } from "../../../database/connection.ts";
import type { Loan } from "../../../database/library.ts";
import { splitStatements } from "../../../language/statements.ts";
import { wordsOf } from "../../../language/tokens.ts";
import { tokenizeSql } from "../dialect/lexer.ts";
import type { PostgresConnection } from "../driver/base-connection.ts";
import {
  CLEAR_SESSION,
  clearAfterCommit,
  LEAVE_ROLE,
  RESUME_ROLE,
} from "../driver/transactions.ts";
import {
  type Answer,
  createEmptyResult,
  runStatement,
  runWithSettings,
  type Statement,
} from "./statement.ts";

/** A client's use of one lent connection. */
export interface Hold {
  readonly loan: Loan;
  /** Whether the client would lose a transaction or a setting if the hold ended. */
  readonly hasState: boolean;
  run(statement: Statement): Promise<Answer>;
  /** Rolls back what is not committed, and leaves the connection as it was lent. */
  clear(): Promise<unknown>;
}

/** Signs of something that outlasts its statement. A false alarm only keeps a connection longer. */
const SESSION_STATE =
  /^\s*(set|listen|prepare|declare)\b|\b(set_config|pg_(try_)?advisory_lock\w*|create\s+temp(orary)?)\b/i;
const READ_COMMAND = /^(SELECT|SHOW|BEGIN|START|COMMIT|ROLLBACK|SAVEPOINT|RELEASE|SET|FETCH)$/;
const WRITE_WORD = /\b(insert|update|delete|merge)\b/i;

const setsState = ({ text }: Statement, { results }: Answer): boolean =>
  SESSION_STATE.test(text) || results.some(({ command }) => command === "SET");

/** A write inside a function that a SELECT calls cannot be seen from here. */
const mayHaveWritten = ({ text }: Statement, { results }: Answer): boolean =>
  results.some(({ command }) => !READ_COMMAND.test(command)) || WRITE_WORD.test(text);

const CONTROL: [RegExp, command: string][] = [
  [/^(begin|start transaction)\b/, "BEGIN"],
  [/^(commit|end|prepare transaction)\b/, "COMMIT"],
  [/^(rollback|abort)\b(?!.* to\b)/, "ROLLBACK"],
];
const SESSION_SET = /^set (?!local|transaction|constraints)/;
const NEEDS_NO_TRANSACTION = /^(vacuum|(create|drop|reindex)\b.* concurrently)\b/;

/** The keywords of each statement in a text. */
const listWords = (text: string): string[] =>
  (gather([], () => splitStatements(tokenizeSql(text))) ?? []).map(({ tokens }) => wordsOf(tokens));

/** The command by which a statement begins or ends a transaction, if it does. */
const findControl = (words: string): string | undefined =>
  CONTROL.find(([pattern]) => pattern.test(words))?.[1];

/** On a connection that is in no transaction, so that the client's own are real. */
class PlainHold implements Hold {
  readonly loan: Loan;
  private inTransaction = false;
  private hasSessionState = false;
  private hasWritten = false;

  constructor(loan: Loan) {
    this.loan = loan;
  }

  get hasState(): boolean {
    return this.inTransaction || this.hasSessionState;
  }

  async run(statement: Statement): Promise<Answer> {
    const answer = await this.loan.use((connection) => {
      const { localSettings } = connection as PostgresConnection;
      return localSettings.length > 0
        ? this.runBehindPooler(connection, statement, localSettings)
        : runStatement(connection, statement);
    });
    this.inTransaction = answer.inTransaction;
    this.hasSessionState ||= setsState(statement, answer);
    this.hasWritten ||= mayHaveWritten(statement, answer);
    if (this.hasWritten && !this.inTransaction) {
      this.hasWritten = false;
      await this.loan.noteWrite();
    }
    return answer;
  }

  /** A pooler keeps no settings, so each transaction is given them, the search path among them. */
  private async runBehindPooler(
    connection: Connection,
    statement: Statement,
    settings: string[],
  ): Promise<Answer> {
    const statements = listWords(statement.text);
    if (statements.some((words) => SESSION_SET.test(words)))
      throw new Error("Behind a pooler, SET would reach other clients. Use SET LOCAL.");
    if (this.inTransaction) return runStatement(connection, statement);
    if (!statements.some((words) => findControl(words) || NEEDS_NO_TRANSACTION.test(words)))
      return runWithSettings(connection, statement, settings);
    const answer = await runStatement(connection, statement);
    if (answer.inTransaction && !answer.error) await connection.run(settings.join("; "));
    return answer;
  }

  async clear(): Promise<void> {
    // A function may have left anything, and a request must not find it.
    if (!this.hasState && this.loan.kind === "own") return;
    const usage = { writes: true, ranFunctions: this.hasSessionState };
    const statements = [...(this.inTransaction ? ["ROLLBACK"] : []), ...clearAfterCommit(usage)];
    await this.loan.use((connection) => connection.run(statements.join("; ")));
  }
}

/**
 * Inside a test's or a request's transaction, which the client must not end. A savepoint stands in
 * for each transaction of its own, and for each statement outside one.
 */
class NestedHold implements Hold {
  readonly loan: Loan;
  hasState = false;
  /** The role to go back to. Present while the savepoint is open. */
  private role: string | undefined;
  private hasFailed = false;
  private hasWritten = false;

  constructor(loan: Loan) {
    this.loan = loan;
  }

  async run(statement: Statement): Promise<Answer> {
    const statements = listWords(statement.text);
    const command = statements.map(findControl).find(Boolean);
    if (command && statements.length > 1)
      throw new Error(`Here pool is inside another transaction, so ${command} must be sent alone.`);
    if (this.loan.kind === "request" && SESSION_STATE.test(statement.text))
      throw new Error(
        "Here pool is inside the request's transaction, so it cannot change settings.",
      );
    if (command) {
      const undoes = command === "ROLLBACK" || this.hasFailed;
      this.hasState = command === "BEGIN";
      if (!this.hasState) await (undoes ? this.clear() : this.keep());
      const results = [createEmptyResult(undoes ? "ROLLBACK" : command)];
      return { results, inTransaction: this.hasState };
    }
    this.role ??= await this.loan.use(async (connection) => {
      const { rows } = await connection.run(`SAVEPOINT library; ${LEAVE_ROLE}`);
      return String(rows[0]?.[0]);
    });
    const answer = await this.loan.use((connection) => runStatement(connection, statement));
    this.hasFailed = answer.error !== undefined;
    this.hasWritten ||= mayHaveWritten(statement, answer);
    if (!this.hasState && !this.hasFailed) await this.keep();
    return answer;
  }

  private async keep(): Promise<void> {
    const { role, loan } = this;
    if (role === undefined) return;
    const cleared = loan.kind === "test" ? CLEAR_SESSION : [];
    await loan.use((connection) => connection.run(["RELEASE library", ...cleared].join("; ")));
    this.role = undefined;
    await loan.use((connection) => connection.run(RESUME_ROLE, [role]));
    if (this.hasWritten) await loan.noteWrite();
  }

  async clear(): Promise<void> {
    if (this.role === undefined) return;
    this.role = undefined;
    await this.loan.use((connection) => connection.rollbackSavepoint("library"));
  }
}

export const createHold = (loan: Loan): Hold =>
  loan.kind === "own" || loan.kind === "shared" ? new PlainHold(loan) : new NestedHold(loan);
