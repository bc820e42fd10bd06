import {
  DatabaseUnreachable,
  type Diagnostic,
  diagnosticsOf,
  Failure,
  messageOf,
  Problem,
  startOf,
  warningAt,
} from "../base/diagnostics.ts";
import type { ProjectFiles } from "../base/files.ts";
import type { Config } from "../config/config.ts";
import { SUPABASE_EXTENSIONS } from "../engines/postgres/schema/extension-names.ts";
import { MISSING_EXTENSION_HINT } from "../engines/postgres/schema/load.ts";
import { missingExtensionsOf } from "../engines/postgres/schema/needs.ts";
import type { Migration } from "../schema/history.ts";
import { CachedAnalyser } from "./cached-analyser.ts";
import { LOCK_FILE, lockPath, readLock } from "./lock-file.ts";

/** Where a build wants its types from. */
export interface TypeSource {
  /** A live database. Without one, it is embedded Postgres. */
  live?: string;
  /** Why there is no `live`, although the config names one. */
  unset?: Problem;
  /**
   * Whether embedded Postgres may be used after all: there are schema files, and nobody asked for
   * the database.
   */
  mayEmbed: boolean;
  /** Whether the schema files alone may not tell everything. */
  wantsLive: boolean;
}

export function chooseTypeSource(
  config: Config,
  schema: Migration[],
  database: string | undefined,
): TypeSource {
  if (database !== undefined) return { live: database, mayEmbed: false, wantsLive: true };
  const mayEmbed = schema.length > 0;
  if (mayEmbed && missingExtensionsOf(schema).size === 0) return { mayEmbed, wantsLive: false };
  try {
    config.requireEnvironment("server.connectionString");
  } catch (error) {
    return { unset: new Problem(...diagnosticsOf(error)), mayEmbed, wantsLive: true };
  }
  const live = config.settings.server?.connectionString || undefined;
  return { live, mayEmbed: mayEmbed || live === undefined, wantsLive: true };
}

/** Extensions that Supabase projects have as a matter of course are not worth a warning. */
export function warnOfMissingExtensions(schema: Migration[]): Diagnostic[] {
  return [...missingExtensionsOf(schema)].flatMap(([name, { span }]) => {
    const message = `Embedded Postgres does not have the extension "${name}", so the schema was loaded without it.`;
    return SUPABASE_EXTENSIONS.has(name)
      ? []
      : warningAt(span, "missing-extension", message, MISSING_EXTENSION_HINT);
  });
}

/**
 * For a build that wants a live database and has none. `cause` is why. It is thrown if there is no
 * other way.
 */
export function openWithoutDatabase(
  config: Config,
  schema: Migration[],
  files: ProjectFiles,
  { mayEmbed }: TypeSource,
  cause: unknown,
): { analyser: CachedAnalyser; notices: Diagnostic[] } {
  if (cause !== undefined && !(cause instanceof Failure || cause instanceof Problem)) throw cause;
  // A wrong password is a mistake to hear of, and no reason to fall back.
  if (cause instanceof Failure && !(cause instanceof DatabaseUnreachable) && !mayEmbed) throw cause;
  const lock = readLock(config.root, files);
  const reason =
    cause === undefined ? "No database is set." : messageOf(cause).replace(/\.?$/, ".");
  const notice = (code: string, message: string, hint: string): Diagnostic =>
    warningAt(startOf(lockPath(config.root)), code, message, hint);
  const hint = "To bring it up to date, run squeal generate with the database at hand.";
  if (lock?.inputs === CachedAnalyser.portableKeyOf(config, schema)) {
    const used = notice(
      "lock-used",
      `Types come from ${LOCK_FILE}, not from a database. ${reason}`,
      hint,
    );
    return { analyser: new CachedAnalyser(config, schema, { lock }), notices: [used] };
  }
  const stale =
    lock &&
    notice(
      "lock-stale",
      `${LOCK_FILE} was written for other schema files or settings. ${reason}`,
      hint,
    );
  if (stale && (!mayEmbed || schema.length === 0))
    throw new Problem({ ...stale, severity: "error" });
  if (!mayEmbed) throw cause;
  const notices = warnOfMissingExtensions(schema).map((one) => ({
    ...one,
    message: cause === undefined ? one.message : `${one.message} ${reason}`,
  }));
  return {
    analyser: new CachedAnalyser(config, schema, {}),
    notices: stale ? [stale, ...notices] : notices,
  };
}
