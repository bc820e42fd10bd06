import { readTemplate } from "../../assets.ts";
import { type Diagnostic, errorAt, Problem } from "../../project/diagnostics.ts";
import { offsetOfCharacter, type Source, spanAt } from "../../project/source.ts";
import { DatabaseError } from "../connection.ts";
import type { EmbeddedPostgres } from "../embedded/postgres.ts";
import { embeddedSql, isSkipped, standInFor } from "./adapt.ts";
import { type ScriptStatement, splitScript } from "./script.ts";

const DATABASE_SEARCH_PATH = /^\s*alter\s+database\s+\S+\s+set\s+search_path\s*(?:to|=)\s*([^;]+);/gim;
const CREATED_EXTENSION = /create\s+extension\s+(?:if\s+not\s+exists\s+)?"?([\w-]+)/gi;
const SUPABASE_USE =
  /\b(?:auth"?\."?(?:users|uid|jwt|role|email)|storage"?\."?(?:buckets|objects)|supabase_realtime|schema\s+"?extensions)\b/i;
const REALTIME_USE = /\brealtime"?\."?(?:messages|topic)\b/i;
const REALTIME_OWN = /create\s+schema\s+(?:if\s+not\s+exists\s+)?"?realtime\b/i;
const SUPABASE_OWN = /create\s+schema\s+(?:if\s+not\s+exists\s+)?"?(?:auth|storage)\b/i;

/** SQLSTATEs for a statement that must not share a transaction with the ones before it. */
export const NEEDS_OWN_TRANSACTION = new Set(["25001", "55P04", "55006"]);

/** Run after each file. pg_dump, for one, empties search_path for the rest of the session. */
export const RESET_SESSION = "RESET SESSION AUTHORIZATION; RESET ROLE; RESET ALL";

/** What the embedded server must be started with to hold a schema. */
export interface SchemaNeeds {
  extensions: string[];
  settings: Record<string, string>;
  /** The files rely on what Supabase puts in every database. */
  supabase: boolean;
}

export function needsOf(sources: Source[]): SchemaNeeds {
  const text = sources.map((source) => source.text).join("\n");
  const borrowsRealtime = REALTIME_USE.test(text) && !REALTIME_OWN.test(text);
  const supabase = (SUPABASE_USE.test(text) || borrowsRealtime) && !SUPABASE_OWN.test(text);
  const named = [...text.matchAll(CREATED_EXTENSION)].map((match) => (match[1] ?? "").toLowerCase());
  const searchPath = [...text.matchAll(DATABASE_SEARCH_PATH)].at(-1)?.[1]?.replaceAll("'", '"');
  return {
    extensions: [...new Set([...named, ...(supabase ? ["pgcrypto", "uuid-ossp"] : [])])],
    settings: { search_path: searchPath ?? (supabase ? "public, extensions" : "public") },
    supabase,
  };
}

export async function addSupabaseStandIns(database: EmbeddedPostgres): Promise<void> {
  await database.run(await readTemplate("supabase.sql"));
}

const ABOUT_ROWS = /^2[23]/;

export function schemaDiagnostic({ span }: ScriptStatement, { fields }: DatabaseError): Diagnostic {
  const extension = /^extension "(.*)" is not available/.exec(fields.message)?.[1];
  if (extension) {
    const hint = "Take types from a server that has it: squeal generate --database postgres://…";
    return errorAt(
      span,
      "missing-extension",
      `The embedded Postgres does not have the extension "${extension}".`,
      hint,
    );
  }
  const offset = offsetOfCharacter(span.source.text.slice(span.start, span.end), Number(fields.position ?? 1));
  const length = /^[\w"]*/.exec(span.source.text.slice(span.start + offset, span.end))?.[0].length || 1;
  const hint =
    fields.hint ??
    (ABOUT_ROWS.test(fields.code)
      ? "A row does not fit, perhaps one that the database already holds. Correct this statement or that row."
      : "Files run in order. Correct this statement or that order.");
  return errorAt(spanAt(span.source, span.start + offset, length), "schema-error", fields.message, hint);
}

export interface FileLoad {
  /** Runs after each statement that succeeds. */
  afterStatement?: (statement: ScriptStatement) => Promise<void>;
  /** SQL that commits together with the file. */
  record?: string;
  /** After an error, run the other statements too, to report theirs. For a database that is thrown away. */
  keepGoing?: boolean;
}

type Failed = [ScriptStatement, DatabaseError];

/** Runs statements, creating on the way each role and collation that they assume. */
async function runStatements(
  database: EmbeddedPostgres,
  statements: ScriptStatement[],
  load: FileLoad,
  atomic: boolean,
): Promise<Failed[]> {
  const failures: Failed[] = [];
  const standIns = new Set<string>();
  for (let index = 0; index < statements.length; index++) {
    const statement = statements[index];
    if (!statement) break;
    try {
      if (atomic && index === 0) await database.run("BEGIN");
      const sql = embeddedSql(statement);
      await (statement.data === undefined ? database.run(sql) : database.copy(sql, statement.data));
      await load.afterStatement?.(statement);
    } catch (error) {
      if (!(error instanceof DatabaseError || error instanceof Problem)) throw error;
      await database.run("ROLLBACK");
      if (!(error instanceof DatabaseError)) throw error;
      const standIn = standInFor(error);
      if (standIn !== undefined && !standIns.has(standIn)) {
        standIns.add(standIn);
        await database.run(standIn);
        index = atomic ? -1 : index - 1;
      } else if (!/^role ".*" already exists$/.test(error.message)) {
        failures.push([statement, error]);
        if (atomic || !load.keepGoing) break;
      } else if (atomic) {
        return runStatements(database, statements.toSpliced(index, 1), load, atomic);
      }
    }
  }
  return failures;
}

/** Applies one schema file, in one transaction where Postgres allows that. */
export async function loadSchemaFile(database: EmbeddedPostgres, source: Source, load: FileLoad = {}): Promise<void> {
  const statements = splitScript(source).filter((statement) => !isSkipped(statement));
  let failures = await runStatements(database, statements, load, true);
  const code = failures[0]?.[1].fields.code;
  if (code && (load.keepGoing || NEEDS_OWN_TRANSACTION.has(code))) {
    failures = await runStatements(database, statements, load, false);
  }
  await database.run(RESET_SESSION);
  const last = statements.at(-1);
  try {
    if (failures.length === 0) await database.run(`${load.record ?? ""}; COMMIT`);
  } catch (error) {
    if (!(error instanceof DatabaseError) || !last) throw error;
    failures.push([last, error]);
  }
  // Once one statement has failed, a missing table further down is most likely its echo.
  const causes = failures.filter(
    ([, error], index) => index === 0 || !/^relation .* does not exist/.test(error.message),
  );
  if (causes.length > 0) throw new Problem(...causes.map((failure) => schemaDiagnostic(...failure)));
}
