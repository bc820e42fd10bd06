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
import { findEngine } from "../engines/index.ts";
import type { Migration } from "../schema/history.ts";
import { CachedAnalyser } from "./cached-analyser.ts";
import { LOCK_FILE, lockPath, readLock } from "./lock-file.ts";

/** Where a build wants its types from. */
export interface TypeSource {
  /** A live database. Without one, it is the embedded one. */
  live?: string;
  /** Why there is no `live`, although the config names one. */
  unset?: Problem;
  /**
   * Whether the embedded database may be used after all: there are schema files, and nobody asked
   * for the database.
   */
  mayEmbed: boolean;
  /** Whether the schema files alone may not tell everything. */
  wantsLive: boolean;
  /** What the embedded database lacks, to report if it is used after all. */
  warnings?: Diagnostic[];
}

/** A live database is wanted where there are no schema files, or they need a missing extension. */
export async function chooseTypeSource(
  config: Config,
  schema: Migration[],
  database: string | undefined,
): Promise<TypeSource> {
  if (database !== undefined) return { live: database, mayEmbed: false, wantsLive: true };
  const mayEmbed = schema.length > 0;
  const missing = (await findEngine(config).findMissingExtensions?.(schema)) ?? [];
  if (mayEmbed && missing.length === 0) return { mayEmbed, wantsLive: false };
  const warnings = missing.flatMap(({ warning }) => warning ?? []);
  try {
    config.requireEnvironment("server.connectionString");
  } catch (error) {
    return { unset: new Problem(...diagnosticsOf(error)), mayEmbed, wantsLive: true, warnings };
  }
  const live = config.settings.server?.connectionString || undefined;
  return { live, mayEmbed: mayEmbed || live === undefined, wantsLive: true, warnings };
}

/**
 * For a build that wants a live database and has none. `cause` is why. It is thrown if there is no
 * other way.
 */
export function openWithoutDatabase(
  config: Config,
  schema: Migration[],
  files: ProjectFiles,
  { mayEmbed, warnings = [] }: TypeSource,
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
  const notices = warnings.map((one) => ({
    ...one,
    message: cause === undefined ? one.message : `${one.message} ${reason}`,
  }));
  return {
    analyser: new CachedAnalyser(config, schema, {}),
    notices: stale ? [stale, ...notices] : notices,
  };
}
