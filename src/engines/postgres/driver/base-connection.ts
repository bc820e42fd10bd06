import { messageOf } from "../../../base/diagnostics.ts";
import {
  type Connection,
  OutcomeUnknown,
  type Parameters,
  type PlanNode,
  type ResultWatcher,
  type ScannableResult,
  type TransactionOptions,
  type Usage,
} from "../../../database/connection.ts";
import { PostgresError } from "../errors.ts";
import type { Step } from "../wire/client.ts";
import { sqlToRestoreConstraintModes } from "./constraint-modes.ts";
import { notifySql } from "./notify.ts";
import { INSERT_POSITION, toPosition } from "./position.ts";
import {
  CLEAR_SESSION,
  clearUntransactional,
  RUN_DEFERRED,
  settingsSql,
  TRANSACTIONS,
} from "./transactions.ts";

/** Errors that may strike on either side of a commit: a cancel, a lack of memory, a fault. */
export const STRIKES_ANYWHERE = /^(5[378]|XX)/;
const IN_FAILED_TRANSACTION = "25P02";

/** The SQL behind each method of `Connection`. A subclass only has to carry statements. */
export abstract class PostgresConnection implements Connection {
  abstract readonly usable: boolean;
  abstract readonly needsTransaction: boolean;
  /** Behind a pooler: the statements that set `SESSION_SETTINGS` for one transaction. */
  abstract readonly localSettings: string[];
  watcher: ResultWatcher | undefined;
  /** The statements for the mode of the last transaction to begin. */
  private transaction = TRANSACTIONS.commit;
  /** Looked up at most once in a transaction. */
  private constraintModes: string | undefined;

  abstract run(sql: string, parameters?: Parameters): Promise<ScannableResult>;
  /** Sends messages of the wire protocol that have one answer, and returns that as it came. */
  abstract relay(messages: Buffer): Promise<Buffer>;
  abstract cancel(): void;
  abstract close(): Promise<void>;

  /** Runs statements that set a transaction up. A subclass may send them with the next one. */
  protected async runBeforeNext(steps: Step[]): Promise<void> {
    for (const { sql, parameters } of steps) await this.run(sql, parameters);
  }

  stream(sql: string, parameters?: Parameters): Promise<unknown> {
    return this.run(`DECLARE squeal_rows NO SCROLL CURSOR FOR ${sql}`, parameters);
  }

  fetch(count: number): Promise<ScannableResult> {
    return this.run(`FETCH ${count} FROM squeal_rows`);
  }

  ping(): Promise<unknown> {
    return this.run("SELECT 1");
  }

  begin({ mode, writes, isolation }: TransactionOptions): Promise<unknown> {
    this.transaction = TRANSACTIONS[mode];
    this.constraintModes = undefined;
    const statements = [...this.transaction.begin(writes, isolation), ...this.localSettings];
    return this.runBeforeNext(statements.map((sql) => ({ sql })));
  }

  async commit(usage: Usage, wantsPosition: boolean): Promise<string | undefined> {
    let isClean = true;
    try {
      await this.run(this.transaction.commit(usage));
    } catch (error) {
      await this.throwUnlessCommitted(error);
      isClean = false;
    }
    const position = wantsPosition ? await this.queryPosition(isClean) : undefined;
    // A connection that could not be cleared must not serve another caller.
    if (!isClean) void this.close();
    return position;
  }

  /**
   * Tells an error of COMMIT from one of the clean-up after it. A failed COMMIT leaves no
   * transaction open, while the clean-up fails inside a transaction of its own.
   */
  private async throwUnlessCommitted(error: unknown): Promise<void> {
    if (error instanceof PostgresError) {
      const state = await this.ping().then(
        () => "idle",
        (refusal) => (refusal instanceof PostgresError ? refusal.fields.code : "unknown"),
      );
      if (state === IN_FAILED_TRANSACTION) return;
      if (state === "idle" && !STRIKES_ANYWHERE.test(error.fields.code)) throw error;
    }
    void this.close();
    throw new OutcomeUnknown(messageOf(error), { cause: error });
  }

  /** The write has committed by now, so a failure here must not fail the request. */
  private queryPosition(isClean: boolean): Promise<string | undefined> {
    const recovery = isClean ? "" : "ROLLBACK AND CHAIN; ";
    return this.run(recovery + INSERT_POSITION).then(
      ({ rows }) => toPosition(rows[0]?.[0]),
      () => undefined,
    );
  }

  rollback(usage: Usage): Promise<unknown> {
    return this.run(this.transaction.rollback(usage));
  }

  reset(usage: Usage): Promise<unknown> {
    return this.run(
      [...CLEAR_SESSION, ...clearUntransactional(usage), ...this.localSettings].join("; "),
    );
  }

  savepoint(name: string, options?: { readOnly: boolean }): Promise<unknown> {
    const restriction = options?.readOnly ? "; SET LOCAL transaction_read_only = on" : "";
    return this.run(`SAVEPOINT ${name}${restriction}`);
  }

  releaseSavepoint(name: string): Promise<unknown> {
    return this.run(`RELEASE ${name}`);
  }

  rollbackSavepoint(name: string): Promise<unknown> {
    return this.run(`ROLLBACK TO ${name}; RELEASE ${name}`);
  }

  applySettings(settings: string[]): Promise<unknown> {
    return this.runBeforeNext([{ sql: settingsSql(settings), parameters: settings }]);
  }

  runDeferred(): Promise<unknown> {
    return this.run(RUN_DEFERRED);
  }

  async settleDeferred(): Promise<void> {
    await this.run([RUN_DEFERRED, ...CLEAR_SESSION, ...this.localSettings].join("; "));
    await this.restoreDeferred();
  }

  async restoreDeferred(): Promise<void> {
    this.constraintModes ??= await sqlToRestoreConstraintModes(this);
    await this.run(this.constraintModes);
  }

  announce(tables: string[]): Promise<unknown> {
    return this.run(notifySql(tables));
  }

  async explain(
    sql: string,
    parameters: Parameters,
    analyze: boolean,
  ): Promise<PlanNode | undefined> {
    await this.savepoint("explaining");
    const { rows } = await this.run(`EXPLAIN (FORMAT JSON, ANALYZE ${analyze}) ${sql}`, parameters);
    await this.run("ROLLBACK TO explaining");
    return JSON.parse(String(rows[0]?.[0]))[0]?.Plan;
  }
}
