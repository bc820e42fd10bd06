import { readTemplate } from "../../../base/assets.ts";
import { type Diagnostic, errorAt, Problem } from "../../../base/diagnostics.ts";
import { offsetOfCharacter, type SourceFile, spanAt } from "../../../base/source-file.ts";
import { hintAtVariable } from "../../../schema/templates.ts";
import type { EmbeddedPostgres } from "../embedded/postgres.ts";
import { PostgresError } from "../errors.ts";
import { quoteLiteral } from "../sql.ts";
import { embeddedSql, isAlreadyThere, isSkipped, setUpFor, standInFor } from "./adapt.ts";
import { SUPABASE } from "./extension-names.ts";
import { GapFiller } from "./gaps.ts";
import {
  computeSearchPaths,
  findNeeds,
  lastingSearchPath,
  missingExtensionsOf,
  schemasCreatedIn,
} from "./needs.ts";
import { inOneTransaction, type ScriptStatement, splitScript } from "./script.ts";

/** SQLSTATEs for a statement that must not share a transaction with the ones before it. */
export const NEEDS_OWN_TRANSACTION = new Set(["25001", "55P04", "55006"]);

/** Run after each file. pg_dump, for one, empties search_path for the rest of the session. */
export const RESET_SESSION = "RESET SESSION AUTHORIZATION; RESET ROLE; RESET ALL";

export async function addSupabaseStandIns(database: EmbeddedPostgres): Promise<void> {
  await database.run(await readTemplate("supabase.sql"));
}

const ABOUT_ROWS = /^2[23]/;

export const MISSING_EXTENSION_HINT =
  "Use a server that has it: set server.connectionString, or pass --database. generate then writes squeal.lock, for check.";

export const describeMissing = (extension: string): string =>
  `${extension === SUPABASE ? "a part of Supabase" : `the extension "${extension}"`}, which embedded Postgres does not have`;

export function schemaDiagnostic(
  statement: ScriptStatement,
  { fields }: PostgresError,
  ownHint?: string,
): Diagnostic {
  const { span } = statement;
  const offset = offsetOfCharacter(
    span.source.text.slice(span.start, span.end),
    Number(fields.position ?? 1),
  );
  const length =
    /^[\w"]*/.exec(span.source.text.slice(span.start + offset, span.end))?.[0].length || 1;
  const hint =
    hintAtVariable(statement, fields.position === undefined ? undefined : span.start + offset) ??
    ownHint ??
    fields.hint ??
    (ABOUT_ROWS.test(fields.code)
      ? "A row does not fit, perhaps one that the database already holds. Correct this statement or that row."
      : "Files run in order. Correct this statement or that order.");
  return errorAt(
    spanAt(span.source, span.start + offset, length),
    "schema-error",
    fields.message,
    hint,
  );
}

/** What the files of one schema share while they load. */
export interface SchemaLoad {
  filler: GapFiller;
  searchPaths: Map<string, string | undefined>;
  ownSchemas: string[];
  /** The statements that were run in place of an administrator. */
  setUp: Set<string>;
}

export function planLoad(
  schema: SourceFile[],
  { isForTypes }: { isForTypes: boolean },
): SchemaLoad {
  const missing = [
    ...missingExtensionsOf(schema).keys(),
    ...(findNeeds(schema).supabase ? [SUPABASE] : []),
  ];
  const ownSchemas = schemasCreatedIn(schema);
  return {
    filler: new GapFiller(missing, ownSchemas, isForTypes),
    searchPaths: computeSearchPaths(schema),
    ownSchemas,
    setUp: new Set(),
  };
}

export interface FileLoad extends Partial<SchemaLoad> {
  /** Runs after each statement that succeeds. */
  afterStatement?: (statement: ScriptStatement) => Promise<void>;
  /** SQL that commits together with the file. */
  record?: string;
  /**
   * After an error, run the other statements too, to report theirs. For a database that is thrown
   * away.
   */
  keepGoing?: boolean;
}

type Failed = [ScriptStatement, PostgresError];

/** The file's own savepoints must not be nested in the loader's. */
const SAVEPOINT_CONTROL = /^(savepoint|release|rollback)\b/;

class FileLoader {
  private readonly database: EmbeddedPostgres;
  private readonly load: FileLoad;
  /** What sets the session up for this file. */
  private readonly settings: string;
  private readonly tool: string | undefined;

  constructor(database: EmbeddedPostgres, source: SourceFile & { tool?: string }, load: FileLoad) {
    this.database = database;
    this.load = load;
    this.tool = source.tool;
    const searchPath = load.searchPaths?.get(source.path);
    this.settings = [
      searchPath &&
        `SELECT pg_catalog.set_config('search_path', ${quoteLiteral(searchPath)}, false)`,
      // A function's body may call a missing extension, and its types do not depend on the body.
      load.filler?.gaps.extensions.some((name) => name !== SUPABASE) &&
        "SET check_function_bodies = off",
    ]
      .filter(Boolean)
      .join("; ");
  }

  /**
   * Leaves the transaction open if nothing failed. Most files run as they are, and need no
   * savepoints.
   */
  async run(statements: ScriptStatement[]): Promise<Failed[]> {
    await this.database.run(`BEGIN; ${this.settings}`);
    for (const statement of statements) {
      if (!(await this.attempt(statement, embeddedSql(statement)))) continue;
      await this.database.run(`ROLLBACK; ${RESET_SESSION}`);
      return this.runWithSavepoints(statements);
    }
    return [];
  }

  private async runWithSavepoints(statements: ScriptStatement[]): Promise<Failed[]> {
    const failures: Failed[] = [];
    await this.database.run(`BEGIN; ${this.settings}`);
    for (const statement of statements) {
      const isControl = SAVEPOINT_CONTROL.test(statement.opening);
      const error = await (isControl
        ? this.attempt(statement, embeddedSql(statement))
        : this.runMending(statement));
      if (error) failures.push([statement, error]);
      if (error && (isControl || !this.load.keepGoing)) break;
    }
    return failures;
  }

  /**
   * Runs a statement, and makes on the way what a real server or the file's own tool would have
   * had.
   */
  private async runMending(statement: ScriptStatement): Promise<PostgresError | undefined> {
    const { database, load } = this;
    const written = embeddedSql(statement);
    const seen = new Set<string>();
    for (let sql = written; ; ) {
      await database.run("SAVEPOINT squeal_statement");
      const error = await this.attempt(statement, sql);
      await database.run(
        `${error ? "ROLLBACK TO squeal_statement; " : ""}RELEASE squeal_statement`,
      );
      if (!error && sql !== written) await load.filler?.notePatched(database, statement);
      if (!error || isAlreadyThere(error)) return undefined;
      if (seen.has(error.message)) return error;
      seen.add(error.message);
      if (NEEDS_OWN_TRANSACTION.has(error.fields.code)) return this.runAlone(statement, sql);
      const mayBeSetUp = this.tool !== undefined && load.filler?.causeOf(error) === undefined;
      const setUp = mayBeSetUp ? setUpFor(statement, error, load.ownSchemas ?? []) : undefined;
      if (setUp !== undefined) load.setUp?.add(setUp);
      const standIn = setUp ?? standInFor(error, this.tool);
      const mended =
        standIn === undefined ? await load.filler?.mend(database, statement, sql, error) : { sql };
      if (mended === undefined || mended === "skip") return mended ? undefined : error;
      if (
        standIn !== undefined &&
        (await this.runMending({ ...statement, ...asStatement(standIn) }))
      )
        return error;
      sql = mended.sql;
    }
  }

  private async runAlone(
    statement: ScriptStatement,
    sql: string,
  ): Promise<PostgresError | undefined> {
    const error = await this.catching(async () => {
      await this.database.run("COMMIT");
      await this.execute(statement, sql);
    });
    await this.database.run("BEGIN");
    return error;
  }

  private attempt(statement: ScriptStatement, sql: string): Promise<PostgresError | undefined> {
    return this.catching(() => this.execute(statement, sql));
  }

  private async catching(work: () => Promise<void>): Promise<PostgresError | undefined> {
    try {
      await work();
      return undefined;
    } catch (error) {
      if (error instanceof PostgresError) return error;
      if (error instanceof Problem) await this.database.run("ROLLBACK");
      throw error;
    }
  }

  private async execute(statement: ScriptStatement, sql: string): Promise<void> {
    const { database } = this;
    const searchPath = lastingSearchPath(statement);
    if (statement.restores !== undefined)
      await database.run(`${RESET_SESSION}; ${this.settings}; ${statement.restores}`);
    if (!searchPath && !isSkipped(statement)) {
      await (statement.data === undefined ? database.run(sql) : this.copy(sql, statement.data));
    } else if (searchPath && !/\bpublic\b/.test(searchPath)) {
      // The new path is for later sessions. Without `public` in it, though, the rest of this file
      // would be out of sight.
      await database.run(
        `SELECT pg_catalog.set_config('search_path', ${quoteLiteral(searchPath)}, false)`,
      );
    }
    if (searchPath && statement.opening.startsWith("do")) await database.run(sql);
    await this.load.afterStatement?.(statement);
  }

  /** Embedded Postgres takes the rows as a file, which only a privileged role may read. */
  private async copy(sql: string, data: string): Promise<void> {
    const { database } = this;
    const { rows } =
      await database.run(`SELECT pg_catalog.quote_ident(session_user), pg_catalog.quote_ident(current_user)
      WHERE NOT pg_catalog.pg_has_role('pg_read_server_files', 'USAGE')`);
    const [user, role] = rows[0] ?? [];
    const asOwner = async (change: string): Promise<unknown> =>
      role &&
      database.run(
        `RESET SESSION AUTHORIZATION; RESET ROLE; ${change}; SET SESSION AUTHORIZATION ${user}; SET ROLE ${role}`,
      );
    await asOwner(`GRANT pg_read_server_files TO ${role} WITH INHERIT true`);
    await database.copy(sql, data);
    await asOwner(`REVOKE pg_read_server_files FROM ${role}`);
  }
}

function asStatement(text: string): Partial<ScriptStatement> {
  return { ...splitScript({ path: "", text })[0], data: undefined };
}

/** Applies one schema file, in one transaction where Postgres allows that. */
export async function loadSchemaFile(
  database: EmbeddedPostgres,
  source: SourceFile,
  load: FileLoad = {},
): Promise<void> {
  const statements = inOneTransaction(splitScript(source));
  const failures = await new FileLoader(database, source, load).run(statements);
  const last = statements.at(-1);
  try {
    await database.run(
      failures.length > 0 ? "ROLLBACK" : `${RESET_SESSION}; ${load.record ?? ""}; COMMIT`,
    );
  } catch (error) {
    if (!(error instanceof PostgresError) || !last) throw error;
    failures.push([last, error]);
  }
  if (failures.length > 0) await database.run(`ROLLBACK; ${RESET_SESSION}`);
  // Once one statement has failed, a missing table further down is most likely its echo.
  const causes = failures.filter(
    ([, error], index) => index === 0 || !/^relation .* does not exist/.test(error.message),
  );
  const diagnose = ([statement, error]: Failed): Diagnostic => {
    const extension = load.filler?.causeOf(error);
    if (extension === undefined) return schemaDiagnostic(statement, error);
    const message = `This statement needs ${describeMissing(extension)}.`;
    return errorAt(statement.span, "missing-extension", message, MISSING_EXTENSION_HINT);
  };
  if (causes.length > 0) throw new Problem(...causes.map(diagnose));
}
