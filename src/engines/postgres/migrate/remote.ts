import { Failure, fail, Problem } from "../../../base/diagnostics.ts";
import type { SourceFile } from "../../../base/source-file.ts";
import type { Parameters, Result } from "../../../database/connection.ts";
import { keyword } from "../../../language/tokens.ts";
import { computeChecksum, type Migration } from "../../../schema/history.ts";
import { textOfStatement } from "../../../schema/scripts.ts";
import { quoteIdentifier } from "../dialect/names.ts";
import { PostgresError } from "../errors.ts";
import { JOB_SCHEMA } from "../jobs/schema.ts";
import { NEEDS_OWN_TRANSACTION, RESET_SESSION, schemaDiagnostic } from "../schema/load.ts";
import { lastingSearchPath } from "../schema/needs.ts";
import { inOneTransaction, type ScriptStatement, splitScript } from "../schema/script.ts";
import { toolTableFor } from "../schema/tool-tables.ts";
import { quoteLiteral, selectRows } from "../sql.ts";
import { LiveDatabase } from "../tool-connection.ts";
import type { FileRunner } from "./file-runner.ts";
import { recordSql } from "./history-table.ts";

/** "squeal" in ASCII. Every release must take the same lock. */
const LOCK_KEY = 0x7371_7565_616c;
const CREATES_ROLE = /^create\s+(?:role|user|group)\s+(?!mapping\s)("(?:[^"]|"")+"|[^\s;]+)/i;
const AFTER_CONCURRENTLY =
  "This may have left an invalid index, which IF NOT EXISTS would keep. Drop it, and run squeal migrate --retry.";
const LOCK_POLL_MS = 100;
/** Squeal's own marker, and those of other tools. */
const NO_TRANSACTION = new RegExp(
  `^\\s*--+!?\\s*(?:${[
    String.raw`(?:squeal:\s*)?no-transaction`,
    String.raw`migrate:up\b.*\btransaction:false`,
    String.raw`\+goose\s+no\s+transaction`,
    String.raw`\+migrate\s+up\s+notransaction`,
    String.raw`changeset\b.*\brunInTransaction:false`,
    String.raw`tern:\s*disable-tx|atlas:txmode\s+none|transactional:\s*false|:disable-transaction`,
  ].join("|")})`,
  "im",
);
/** `pg_dump -n public` writes this, and every database has that schema. */
const CREATES_PUBLIC = /^create\s+schema\s+(?=(?:public|"public")\s*$)/i;
/**
 * The search path that a new session would get from `ALTER DATABASE` or `ALTER ROLE`, unless the
 * client sets its own.
 */
const NEW_SEARCH_PATH = `
  SELECT pg_catalog.substr(setting, 13) FROM pg_catalog.pg_db_role_setting, pg_catalog.unnest(setconfig) setting
  WHERE setting LIKE 'search\\_path=%' AND setrole IN (0, pg_catalog.to_regrole(pg_catalog.quote_ident(session_user)))
    AND setdatabase IN (0, (SELECT oid FROM pg_catalog.pg_database WHERE datname = pg_catalog.current_database()))
    AND (SELECT source FROM pg_catalog.pg_settings WHERE name = 'search_path') <> 'client'
  ORDER BY setrole DESC, setdatabase DESC LIMIT 1`;
const TRANSACTION_CONTROL = /^(begin|start transaction|commit|end)\b/;

const isConcurrent = ({ opening, tokens }: ScriptStatement): boolean =>
  /^(create( unique)? index|drop index|reindex|alter table)\b/.test(opening) &&
  tokens.some((token) => keyword(token) === "concurrently");

/** The names of the schemas, or of the publications, that these files create. */
function namesCreated(files: SourceFile[], kind: "schema" | "publication"): string[] {
  const pattern = new RegExp(
    `^create\\s+${kind}\\s+(?:if\\s+not\\s+exists\\s+)?(?:authorization\\s+)?(?:"((?:[^"]|"")+)"|([^\\s;]+))`,
    "i",
  );
  return files.flatMap(splitScript).flatMap((statement) => {
    const [, quoted, bare] = pattern.exec(textOfStatement(statement)) ?? [];
    return quoted?.replaceAll('""', '"') ?? bare?.toLowerCase() ?? [];
  });
}

class StatementFailed extends Problem {
  override readonly cause: PostgresError;

  constructor(statement: ScriptStatement, cause: PostgresError) {
    const hint = NEEDS_OWN_TRANSACTION.has(cause.fields.code)
      ? "Add this line to the file: -- squeal:no-transaction"
      : (cause.fields.hint ??
        (isConcurrent(statement)
          ? AFTER_CONCURRENTLY
          : "Correct the file, and run squeal migrate again."));
    super({ ...schemaDiagnostic(statement, cause, hint), code: "migration-failed" });
    this.cause = cause;
  }
}

/** A file that commits by itself, or that is one statement, was never meant for one transaction. */
function mayRunWithoutTransaction(statements: ScriptStatement[], error: unknown): boolean {
  if (!(error instanceof StatementFailed)) return false;
  const commits = statements.some(({ opening }) => /^(commit|end)\b/.test(opening));
  return NEEDS_OWN_TRANSACTION.has(error.cause.fields.code) && (commits || statements.length === 1);
}

function checkNoOtherDatabase(statements: ScriptStatement[], connected: string): void {
  const other = statements.find(({ database = connected }) => database !== connected);
  if (!other) return;
  const message = `After \\connect, this statement is meant for the database "${other.database}".`;
  const hint = "Connect to that database, or remove the \\connect line.";
  fail(other.span, "migration-failed", message, hint);
}

/** `"$user", App` gives the user's own schema and `app`. */
function parseSearchPath(searchPath: string, user: string): string[] {
  return (searchPath.match(/"(?:[^"]|"")*"|[^\s,]+/g) ?? [])
    .map((name) =>
      name.startsWith('"') ? name.slice(1, -1).replaceAll('""', '"') : name.toLowerCase(),
    )
    .map((name) => (name === "$user" ? user : name));
}

export class RemoteRunner implements FileRunner {
  readonly description: string;
  readonly ownSchemas: string[] | undefined;
  /** The schema of `?schema=`. */
  private readonly schema: string | undefined;
  private wiped = false;
  /** What an earlier file of this run has set for later sessions, and so for later files. */
  private searchPath: string | undefined;
  private readonly database: LiveDatabase;

  private constructor(database: LiveDatabase) {
    this.database = database;
    this.description = database.description;
    this.schema = database.endpoint.address.schema;
    const searchPath = database.endpoint.address.startup.settings.get("search_path");
    this.ownSchemas =
      searchPath === undefined
        ? undefined
        : parseSearchPath(searchPath, database.endpoint.address.user);
  }

  /**
   * `onWait` is called once if another run holds the lock. Without it, no lock is taken, and
   * nothing may be changed.
   */
  static async open(connectionString: string, onWait?: () => void): Promise<RemoteRunner> {
    const runner = new RemoteRunner(await LiveDatabase.connect(connectionString));
    // A pooler would hand a session's lock to its next client, and never release it. There, each
    // file takes its own.
    if (onWait && !runner.database.endpoint.pooled) {
      await runner.waitUntilTrue(`SELECT pg_catalog.pg_try_advisory_lock(${LOCK_KEY})`, onWait);
    }
    return runner;
  }

  /**
   * A blocking wait would hold a snapshot, which the lock holder's CREATE INDEX CONCURRENTLY would
   * in turn wait for.
   */
  private async waitUntilTrue(sql: string, onWait?: () => void): Promise<void> {
    for (let waited = false; ; waited = true) {
      const { rows } = await this.run(sql);
      if (String(rows[0]?.[0]) === "t") return;
      if (!waited) onWait?.();
      await Bun.sleep(LOCK_POLL_MS);
    }
  }

  /**
   * Begins a file's transaction. False if another run, behind the same pooler, has applied the file
   * meanwhile.
   */
  private async begin(migration: Migration): Promise<boolean> {
    await this.run("BEGIN");
    if (!this.database.endpoint.pooled) return true;
    await this.waitUntilTrue(`SELECT pg_catalog.pg_try_advisory_xact_lock(${LOCK_KEY})`);
    const recorded = await this.run(
      `SELECT FROM squeal.migrations WHERE name = ${quoteLiteral(migration.name)} AND checksum = '${computeChecksum(migration)}'`,
    );
    const next = recorded.count > 0 ? "ROLLBACK" : this.database.localSettings;
    if (next) await this.run(next);
    return recorded.count === 0;
  }

  /** Makes the schema of `?schema=`, as Prisma does, unless the file makes it itself. */
  private async createSchema(migration: Migration): Promise<void> {
    const { schema } = this;
    if (schema === undefined || namesCreated([migration], "schema").includes(schema)) return;
    // IF NOT EXISTS would need the right to create schemas even where this one exists.
    const found = await this.run(
      `SELECT FROM pg_catalog.pg_namespace WHERE nspname = ${quoteLiteral(schema)}`,
    );
    if (found.count === 0) await this.run(`CREATE SCHEMA ${quoteIdentifier(schema)}`);
  }

  run(sql: string, parameters?: Parameters): Promise<Result> {
    return this.database.run(sql, parameters);
  }

  /** Throws a `StatementFailed`, with any transaction rolled back. */
  private async runStatement(
    statement: ScriptStatement,
    sql = textOfStatement(statement),
  ): Promise<void> {
    try {
      if (this.wiped && (await this.createsKeptRole(sql))) return;
      await (statement.data === undefined
        ? this.run(sql.replace(CREATES_PUBLIC, "$&IF NOT EXISTS "))
        : this.database.copy(sql, statement.data));
    } catch (error) {
      if (!(error instanceof PostgresError)) throw error;
      await this.run("ROLLBACK");
      throw new StatementFailed(statement, error);
    }
  }

  /**
   * A role belongs to the whole server, so a reset leaves it for the migration that made it to
   * find.
   */
  private async createsKeptRole(sql: string): Promise<boolean> {
    const name = CREATES_ROLE.exec(sql)?.[1];
    return (
      name !== undefined &&
      (await this.run("SELECT pg_catalog.to_regrole($1)", [name])).rows[0]?.[0] !== null
    );
  }

  async apply(migration: Migration): Promise<void> {
    const statements = splitScript(migration);
    checkNoOtherDatabase(statements, this.database.endpoint.address.database);
    const isMarked = migration.noTransaction || NO_TRANSACTION.test(migration.text);
    if (isMarked || statements.some(isConcurrent)) {
      await this.applyWithoutTransaction(migration, statements);
    } else {
      try {
        await this.applyInTransaction(migration, statements);
      } catch (error) {
        if (!mayRunWithoutTransaction(statements, error)) throw error;
        await this.applyWithoutTransaction(migration, statements);
      }
    }
    if (statements.some(lastingSearchPath) && !this.database.localSettings) {
      const { rows } = await this.run(NEW_SEARCH_PATH);
      this.searchPath = rows[0]?.[0]?.toString();
    }
  }

  private async prepareSession(migration: Migration, isLocal: boolean): Promise<void> {
    await this.createSchema(migration);
    if (this.searchPath !== undefined)
      await this.run(
        `SELECT pg_catalog.set_config('search_path', ${quoteLiteral(this.searchPath)}, ${isLocal})`,
      );
  }

  /** `toolTables` makes the tables that the file expects its own tool to have made. */
  private async applyInTransaction(
    migration: Migration,
    statements: ScriptStatement[],
    toolTables: string[] = [],
  ): Promise<void> {
    const commit = `${RESET_SESSION}; ${recordSql(migration)}; COMMIT`;
    const last = statements.at(-1);
    if (!(await this.begin(migration))) return;
    await this.prepareSession(migration, true);
    for (const sql of toolTables) await this.run(sql);
    try {
      for (const statement of inOneTransaction(statements)) {
        if (!TRANSACTION_CONTROL.test(statement.opening)) await this.runStatement(statement);
        if (statement.restores === undefined) continue;
        await this.run(`${RESET_SESSION}; ${this.database.localSettings ?? ""}`);
        await this.prepareSession(migration, true);
        await this.run(`${statement.restores};`);
      }
      await (last ? this.runStatement({ ...last, data: undefined }, commit) : this.run(commit));
    } catch (error) {
      const table = error instanceof StatementFailed && toolTableFor(error.cause, migration.tool);
      if (!table || toolTables.includes(table)) throw error;
      await this.applyInTransaction(migration, statements, [...toolTables, table]);
    }
  }

  private async applyWithoutTransaction(
    migration: Migration,
    statements: ScriptStatement[],
  ): Promise<void> {
    if (this.database.localSettings) {
      throw new Failure(
        `${migration.name} runs outside a transaction, where a pooler cannot keep the connection string's schema or settings. Migrate over a direct connection.`,
      );
    }
    await this.prepareSession(migration, false);
    // The record comes first, so that a run that is cut short leaves a trace.
    await this.run(recordSql(migration, false));
    const hasOwnTransactions = statements.some(({ opening }) => TRANSACTION_CONTROL.test(opening));
    for (const statement of statements) {
      await this.runStatement(statement).catch(async (error) => {
        const table = error instanceof StatementFailed && toolTableFor(error.cause, migration.tool);
        if (!table || hasOwnTransactions) throw error;
        await this.run(table);
        await this.runStatement(statement);
      });
    }
    await this.run(
      `${RESET_SESSION}; UPDATE squeal.migrations SET applied_at = now() WHERE name = ${quoteLiteral(migration.name)}; COMMIT`,
    );
  }

  /**
   * With `?schema=`, the database may be shared, so only that schema and what the files create are
   * dropped.
   */
  async wipe(files: SourceFile[]): Promise<void> {
    const { schema } = this;
    const own = (found: { name: string }[], names: string[]): string[] =>
      found.map(({ name }) => name).filter((name) => schema === undefined || names.includes(name));
    const schemas = await selectRows<{ name: string }>(
      this,
      "SELECT nspname AS name FROM pg_catalog.pg_namespace WHERE nspname !~ '^(pg_|information_schema$)'",
    );
    const publications = await selectRows<{ name: string }>(
      this,
      "SELECT pubname AS name FROM pg_catalog.pg_publication WHERE pg_catalog.pg_has_role(pubowner, 'USAGE')",
    );
    const dropped = own(schemas, [
      schema ?? "public",
      "squeal",
      JOB_SCHEMA,
      ...namesCreated(files, "schema"),
    ]);
    const statements = [
      ...own(publications, namesCreated(files, "publication")).map(
        (name) => `DROP PUBLICATION ${quoteIdentifier(name)}`,
      ),
      ...dropped.map((name) => `DROP SCHEMA IF EXISTS ${quoteIdentifier(name)} CASCADE`),
    ];
    if (schema === undefined || dropped.includes("public")) {
      statements.push("CREATE SCHEMA public; GRANT USAGE ON SCHEMA public TO PUBLIC");
    }
    this.wiped = true;
    if (statements.length > 0) await this.run(statements.join("; "));
  }

  close(): Promise<void> {
    return this.database.close();
  }
}
