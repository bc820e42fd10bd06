import { keyword, quoteIdentifier } from "../../language/tokens.ts";
import { Failure, Problem } from "../../project/diagnostics.ts";
import type { Source } from "../../project/source.ts";
import { DatabaseError, type Parameters, quoteLiteral, type Result, selectRows } from "../connection.ts";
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

/** The names of the schemas, or of the publications, that these files create. */
function namesCreated(files: Source[], kind: "schema" | "publication"): string[] {
  const pattern = new RegExp(
    `^create\\s+${kind}\\s+(?:if\\s+not\\s+exists\\s+)?(?:authorization\\s+)?(?:"((?:[^"]|"")+)"|([^\\s;]+))`,
    "i",
  );
  return files.flatMap(splitScript).flatMap(({ span }) => {
    const [, quoted, bare] = pattern.exec(span.source.text.slice(span.start, span.end)) ?? [];
    return quoted?.replaceAll('""', '"') ?? bare?.toLowerCase() ?? [];
  });
}

export class RemoteTarget implements MigrationTarget {
  readonly description: string;
  private wiped = false;
  private readonly database: LiveDatabase;

  private constructor(database: LiveDatabase) {
    this.database = database;
    this.description = database.description;
  }

  /** `onWait` is called once if another run holds the lock. Without it, no lock is taken, and nothing may be changed. */
  static async open(connectionString: string, onWait?: () => void): Promise<RemoteTarget> {
    const target = new RemoteTarget(await LiveDatabase.connect(connectionString));
    // A pooler would hand a session's lock to its next client, and never release it. There, each file takes its own.
    if (onWait && !target.database.endpoint.pooled) {
      await target.waitUntilTrue(`SELECT pg_catalog.pg_try_advisory_lock(${LOCK_KEY})`, onWait);
    }
    return target;
  }

  /** A blocking wait would hold a snapshot, which the lock holder's CREATE INDEX CONCURRENTLY would in turn wait for. */
  private async waitUntilTrue(sql: string, onWait?: () => void): Promise<void> {
    for (let waited = false; ; waited = true) {
      const { rows } = await this.run(sql);
      if (String(rows[0]?.[0]) === "t") return;
      if (!waited) onWait?.();
      await Bun.sleep(LOCK_POLL_MS);
    }
  }

  /** Begins a file's transaction. False if another run, behind the same pooler, has applied the file meanwhile. */
  private async begin({ name }: Migration): Promise<boolean> {
    await this.run("BEGIN");
    if (!this.database.endpoint.pooled) return true;
    await this.waitUntilTrue(`SELECT pg_catalog.pg_try_advisory_xact_lock(${LOCK_KEY})`);
    const recorded = await this.run(`SELECT FROM squeal.migrations WHERE name = ${quoteLiteral(name)}`);
    const next = recorded.count > 0 ? "ROLLBACK" : this.database.localSettings;
    if (next) await this.run(next);
    return recorded.count === 0;
  }

  /** Makes the schema of `?schema=`, as Prisma does, unless the file makes it itself. */
  private async createSchema(migration: Migration): Promise<void> {
    const { schema } = this.database.endpoint.address;
    if (schema === undefined || namesCreated([migration], "schema").includes(schema)) return;
    // IF NOT EXISTS would need the right to create schemas even where this one exists.
    const found = await this.run(`SELECT FROM pg_catalog.pg_namespace WHERE nspname = ${quoteLiteral(schema)}`);
    if (found.count === 0) await this.run(`CREATE SCHEMA ${quoteIdentifier(schema)}`);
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
      if (this.database.localSettings) {
        throw new Failure(
          `${migration.name} runs outside a transaction, where a pooler cannot keep the connection string's schema or settings. Migrate over a direct connection.`,
        );
      }
      await this.createSchema(migration);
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
    if (!(await this.begin(migration))) return;
    await this.createSchema(migration);
    for (const statement of own) await this.runStatement(statement);
    await (last ? this.runStatement({ ...last, data: undefined }, commit) : this.run(commit));
  }

  /** With `?schema=`, the database may be shared, so only that schema and what the files create are dropped. */
  async wipe(files: Source[]): Promise<void> {
    const { schema } = this.database.endpoint.address;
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
    const dropped = own(schemas, [schema ?? "public", "squeal", ...namesCreated(files, "schema")]);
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
