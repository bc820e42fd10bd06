import type { SourceFile } from "../../../base/source-file.ts";
import { textOfStatement } from "../../../schema/scripts.ts";
import { isEmbeddedExtension } from "../embedded/extensions.ts";
import { usualExtensionsIn } from "./extension-names.ts";
import { type ScriptStatement, splitScript } from "./script.ts";

const CREATED_EXTENSION = /\bcreate\s+extension\s+(?:if\s+not\s+exists\s+)?"?([\w-]+)/gi;
const PATH_ITEM = String.raw`(?:"[^"]*"|''[^']+''|'[^']*'|[\w$]+)`;
/** It may stand in a DO block, where the database's name is pasted in. */
const LASTING_SEARCH_PATH = new RegExp(
  String.raw`\balter\s+(?:database|(?:role|user)\s+"?(?:postgres|all|current_user|current_role|session_user)\b)[^;]*?` +
    String.raw`\bset\s+"?search_path"?\s*(?:to\b|=)\s*(${PATH_ITEM}(?:\s*,\s*${PATH_ITEM})*)`,
  "i",
);
const SUPABASE_USE =
  /\b(?:auth"?\."?(?:users|uid|jwt|role|email)|storage"?\."?(?:buckets|objects)|supabase_realtime|schema\s+"?extensions)\b/i;
const SUPABASE_FOLDER = /[\\/]supabase[\\/](?:migrations|schemas)[\\/]/;
const REALTIME_USE = /\brealtime"?\."?(?:messages|topic)\b/i;
const REALTIME_OWN = /create\s+schema\s+(?:if\s+not\s+exists\s+)?"?realtime\b/i;
const SUPABASE_OWN =
  /create\s+schema\s+"?(?:auth|storage)\b|create\s+table\s+(?:if\s+not\s+exists\s+)?"?auth"?\."?users\b/i;
const SUPABASE_OWN_ELSEWHERE = /create\s+schema\s+if\s+not\s+exists\s+"?(?:auth|storage)\b/i;

/** What the embedded server must be started with to hold a schema. */
export interface SchemaNeeds {
  extensions: string[];
  settings: Record<string, string>;
  /** The files rely on what Supabase puts in every database. */
  supabase: boolean;
}

/** The statements whose text has a pattern. Only files that have it at all are split. */
function statementsWith(sources: SourceFile[], pattern: RegExp): ScriptStatement[] {
  const has = (text: string): boolean => text.search(pattern) !== -1;
  return sources.flatMap((source) =>
    has(source.text) ? splitScript(source).filter((one) => has(textOfStatement(one))) : [],
  );
}

function usesSupabase(sources: SourceFile[]): boolean {
  const has = (pattern: RegExp): boolean => sources.some(({ text }) => pattern.test(text));
  if (has(SUPABASE_OWN)) return false;
  if (sources.some(({ path }) => SUPABASE_FOLDER.test(path))) return true;
  return (
    (has(SUPABASE_USE) || (has(REALTIME_USE) && !has(REALTIME_OWN))) && !has(SUPABASE_OWN_ELSEWHERE)
  );
}

/** The search path that a statement gives to later sessions, if it does. */
export function lastingSearchPath(statement: ScriptStatement): string | undefined {
  const path = /^(alter|do)\b/.test(statement.opening)
    ? LASTING_SEARCH_PATH.exec(textOfStatement(statement))?.[1]
    : undefined;
  return path?.toLowerCase() === "default" ? "public" : path?.replace(/'+/g, '"');
}

/** The last search path that these files give to later sessions, if they give one. */
function findLastSearchPath(sources: SourceFile[]): string | undefined {
  return statementsWith(sources, LASTING_SEARCH_PATH)
    .flatMap((one) => lastingSearchPath(one) ?? [])
    .at(-1);
}

const defaultSearchPath = (supabase: boolean): string =>
  supabase ? "public, extensions" : "public";

function extensionsIn(text: string): string[] {
  return [...text.matchAll(CREATED_EXTENSION)].map((match) => (match[1] ?? "").toLowerCase());
}

export function schemasCreatedIn(sources: SourceFile[]): string[] {
  const created = sources.flatMap(({ text }) => [
    ...text.matchAll(/\bcreate\s+schema\s+(?:if\s+not\s+exists\s+)?"?(\w+)/gi),
  ]);
  return ["public", ...created.map(([, name = ""]) => name.toLowerCase())];
}

export function findNeeds(sources: (SourceFile & { tool?: string })[]): SchemaNeeds {
  const supabase = usesSupabase(sources);
  const named = sources.flatMap(({ text, tool }) => [
    ...extensionsIn(text),
    ...(tool ? usualExtensionsIn(text) : []),
  ]);
  return {
    extensions: [...new Set([...named, ...(supabase ? ["pgcrypto", "uuid-ossp"] : [])])],
    settings: { search_path: findLastSearchPath(sources) ?? defaultSearchPath(supabase) },
    supabase,
  };
}

/**
 * For each file, the search path that it starts with. Undefined where that is the one after the
 * last file.
 */
export function computeSearchPaths(sources: SourceFile[]): Map<string, string | undefined> {
  let current = defaultSearchPath(usesSupabase(sources));
  const atStart = new Map<string, string>();
  for (const source of sources) {
    atStart.set(source.path, current);
    current = findLastSearchPath([source]) ?? current;
  }
  return new Map([...atStart].map(([file, path]) => [file, path === current ? undefined : path]));
}

/**
 * The extensions that the files create and embedded Postgres lacks, each with its first statement.
 */
export function missingExtensionsOf(sources: SourceFile[]): Map<string, ScriptStatement> {
  const isMissing = (name: string): boolean => !isEmbeddedExtension(name);
  const suspects = sources.filter(({ text }) => extensionsIn(text).some(isMissing));
  const missing = new Map<string, ScriptStatement>();
  for (const statement of statementsWith(suspects, CREATED_EXTENSION)) {
    const names = /^(create extension|do)\b/.test(statement.opening)
      ? extensionsIn(textOfStatement(statement))
      : [];
    for (const name of names.filter(isMissing)) missing.getOrInsert(name, statement);
  }
  return missing;
}
