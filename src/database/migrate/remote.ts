import { keyword, quoteIdentifier } from "../../language/tokens.ts";
import { Problem } from "../../project/diagnostics.ts";
import { DatabaseError, type Parameters, quoteLiteral, type Result, selectRows } from "../connection.ts";
import { describeTarget, normalizeConnectionString } from "../connection-string.ts";
import { LiveDatabase } from "../live.ts";
import { NEEDS_OWN_TRANSACTION, RESET_SESSION, schemaDiagnostic } from "../schema/load.ts";
import { type ScriptStatement, splitScript } from "../schema/script.ts";
import { type Migration, recordSql } from "./history.ts";
import type { MigrationTarget } from "./target.ts";

/** "squeal" in ASCII. Every release must take the same lock. */
const LOCK_KEY = 0x7371_7565_616c;
const CREATES_ROLE = /^create\s+(?:role|user|group)\s+(?!mapping\s)("(?:[^"]|"")+"|[^\s;]+)/i;
const AFTER_CONCURRENTLY =
  "This may have left an invalid index, which IF NOT EXISTS would keep. Drop it, and run squeal migrate --retry.";
const LOCK_POLL_MS = 100;
/** Squeal's own marker, dbmate's and goose's. */
const NO_TRANSACTION =
  /^\s*--\s*(?:squeal:\s*no-transaction|migrate:up\b.*\btransaction:false|\+goose\s+no\s+transaction)/im;
const TRANSACTION_CONTROL = /^(begin|start transaction|commit|end)\b/;

const isConcurrent = ({ opening, tokens }: ScriptStatement): boolean =>
  /^(create( unique)? index|drop index|reindex|alter table)\b/.test(opening) &&
  tokens.some((token) => keyword(token) === "concurrently");

export class RemoteTarget implements MigrationTarget {
  readonly description: string;
  private wiped = false;
  private readonly database: LiveDatabase;

  private constructor(database: LiveDatabase, description: string) {
    this.database = database;
    this.description = description;
  }

  /** `onWait` is called once if another run holds the lock. Without it, no lock is taken, and nothing may be changed. */
  static async open(connectionString: string, onWait?: () => void): Promise<RemoteTarget> {
    const database = await LiveDatabase.connect(connectionString);
    // A blocking wait would hold a snapshot, which the holder's CREATE INDEX CONCURRENTLY would in turn wait for.
    for (let waited = false; onWait; waited = true) {
      const { rows } = await database.run(`SELECT pg_catalog.pg_try_advisory_lock(${LOCK_KEY})`);
      if (String(rows[0]?.[0]) === "t") break;
      if (!waited) onWait();
      await Bun.sleep(LOCK_POLL_MS);
    }
    return new RemoteTarget(database, describeTarget(normalizeConnectionString(connectionString)));
  }

  run(sql: string, parameters?: Parameters): Promise<Result> {
    return this.database.run(sql, parameters);
  }

  private async runStatement(
    statement: ScriptStatement,
    sql = statement.span.source.text.slice(statement.span.start, statement.span.end),
  ): Promise<void> {
    try {
      if (this.wiped && (await this.createsKeptRole(sql))) return;
      await (statement.data === undefined ? this.run(sql) : this.database.copy(sql, statement.data));
    } catch (error) {
      if (!(error instanceof DatabaseError)) throw error;
      await this.run("ROLLBACK");
      const { span } = schemaDiagnostic(statement, error);
      const hint = NEEDS_OWN_TRANSACTION.has(error.fields.code)
        ? "Add this line to the file: -- squeal:no-transaction"
        : (error.fields.hint ??
          (isConcurrent(statement) ? AFTER_CONCURRENTLY : "Correct the file, and run squeal migrate again."));
      throw new Problem({ severity: "error", code: "migration-failed", message: error.message, hint, span });
    }
  }

  /** A role belongs to the whole server, so a reset leaves it for the migration that made it to find. */
  private async createsKeptRole(sql: string): Promise<boolean> {
    const name = CREATES_ROLE.exec(sql)?.[1];
    return name !== undefined && (await this.run("SELECT pg_catalog.to_regrole($1)", [name])).rows[0]?.[0] !== null;
  }

  async apply(migration: Migration): Promise<void> {
    const statements = splitScript(migration);
    if (NO_TRANSACTION.test(migration.text) || statements.some(isConcurrent)) {
      // The record comes first, so that a run that is cut short leaves a trace.
      await this.run(recordSql(migration, false));
      for (const statement of statements) await this.runStatement(statement);
      await this.run(
        `${RESET_SESSION}; UPDATE squeal.migrations SET applied_at = now() WHERE name = ${quoteLiteral(migration.name)}; COMMIT`,
      );
      return;
    }
    const own = statements.filter(({ opening }) => !TRANSACTION_CONTROL.test(opening));
    const commit = `${RESET_SESSION}; ${recordSql(migration)}; COMMIT`;
    const last = own.at(-1);
    await this.run("BEGIN");
    for (const statement of own) await this.runStatement(statement);
    await (last ? this.runStatement({ ...last, data: undefined }, commit) : this.run(commit));
  }

  async wipe(): Promise<void> {
    const schemas = await selectRows<{ name: string }>(
      this,
      "SELECT nspname AS name FROM pg_catalog.pg_namespace WHERE nspname !~ '^(pg_|information_schema$)'",
    );
    const publications = await selectRows<{ name: string }>(
      this,
      "SELECT pubname AS name FROM pg_catalog.pg_publication WHERE pg_catalog.pg_has_role(pubowner, 'USAGE')",
    );
    const drops = [
      ...publications.map(({ name }) => `DROP PUBLICATION ${quoteIdentifier(name)};`),
      ...schemas.map(({ name }) => `DROP SCHEMA IF EXISTS ${quoteIdentifier(name)} CASCADE;`),
    ];
    this.wiped = true;
    await this.run(`${drops.join(" ")} CREATE SCHEMA public; GRANT USAGE ON SCHEMA public TO PUBLIC`);
  }

  close(): Promise<void> {
    return this.database.close();
  }
}
