import { type Diagnostic, errorAt, Failure, messageOf, warningAt } from "../base/diagnostics.ts";
import { markUnrepeatable } from "../base/inputs.ts";
import { type Compilation, compileQuery } from "../compiler/compile.ts";
import type { Config } from "../config/config.ts";
import type { Analyser } from "../database/analyser.ts";
import { findEngine } from "../engines/index.ts";
import type { Facts } from "../model/audit/facts.ts";
import type { CompiledQuery } from "../model/compiled-query.ts";
import {
  type CompiledTable,
  type EnumType,
  outlineTables,
  type TableOutline,
} from "../model/schema.ts";
import type { Entry } from "../model/whitelist/entry.ts";
import type { Migration } from "../schema/history.ts";
import type { ProjectQuery } from "../sources/queries.ts";
import { AnalysisCache, CacheFiles, computeDigest } from "./cache.ts";
import { LOCK_FILE, type Lock } from "./lock-file.ts";
import { computeQueryKey, digestOfSource } from "./query-key.ts";
import { restoreDiagnostic, type StoredDiagnostic, storeDiagnostic } from "./stored-diagnostic.ts";

interface StoredCompilation {
  query?: CompiledQuery;
  diagnostics: StoredDiagnostic[];
}

class NotInLock extends Failure {
  override message =
    `This needs a database: ${LOCK_FILE} has only what squeal generate last asked of one.`;
}

/** Squeal or its embedded database broke down on one query. It is never cached. */
class AnalysisFault extends Error {}

/**
 * Answers questions about one schema under one config. The database is started only for one that
 * the cache cannot answer.
 */
export class CachedAnalyser {
  readonly live: string | undefined;
  readonly lock: Lock | undefined;
  /** Known once a build has begun. */
  enums: EnumType[] = [];
  /** What the live database has answered since this build began, as `squeal.lock` keeps it. */
  private answers = new Map<string, unknown>();
  private readonly schema: Migration[];
  private readonly files: CacheFiles;
  private readonly schemaKey: string;
  private config: Config;
  private cache: AnalysisCache | undefined;
  private opened: Promise<Analyser> | undefined;

  /**
   * With `live`, types come from that database, and nothing is cached: it can change with no sign
   * of it here.
   */
  constructor(config: Config, schema: Migration[], { live, lock }: { live?: string; lock?: Lock }) {
    if (live !== undefined) markUnrepeatable();
    this.lock = lock;
    this.config = config;
    this.schema = schema;
    this.live = live;
    this.files = new CacheFiles(config.root);
    this.schemaKey = CachedAnalyser.keyOf(config, schema);
  }

  /** Annotations in the schema may use the config's named types. */
  private static keyOf({ settings }: Config, schema: Migration[]): string {
    return computeDigest(
      JSON.stringify([schema.map(digestOfSource), settings.types, settings.engine]),
    );
  }

  private static settingsOf({
    settings: { scopes, providedVariables, jwt, jobs },
  }: Config): unknown[] {
    // A project with no jobs keeps the key that its lock file has.
    const jobNames = jobs ? [Object.keys(jobs)] : [];
    return [Object.keys(scopes ?? {}), providedVariables, jwt !== undefined, ...jobNames];
  }

  /**
   * Covers all that answers depend on besides their questions, and is the same on every machine.
   */
  static portableKeyOf(config: Config, schema: Migration[]): string {
    const texts = schema.map(({ text }) => text.trimEnd());
    return computeDigest(
      JSON.stringify([texts, config.settings.types, CachedAnalyser.settingsOf(config)]),
    );
  }

  /** Undefined unless its answers came from a live database. */
  get newLock(): Lock | undefined {
    if (this.live === undefined) return undefined;
    return {
      inputs: CachedAnalyser.portableKeyOf(this.config, this.schema),
      answers: this.answers,
    };
  }

  /** Whether its database can serve another build. */
  suits(config: Config, schema: Migration[], live: string | undefined): boolean {
    return live === this.live && CachedAnalyser.keyOf(config, schema) === this.schemaKey;
  }

  /** Starts a build, and returns its warnings. Throws a `Problem` if the schema does not load. */
  async begin(config: Config): Promise<Diagnostic[]> {
    const key = computeDigest(JSON.stringify([this.schemaKey, CachedAnalyser.settingsOf(config)]));
    this.config = config;
    this.answers = new Map();
    if (this.cache?.key !== key)
      this.cache = new AnalysisCache(key, this.live === undefined ? this.files : undefined);
    const { setUp, pending, enums } = await this.remember("the schema loads", async (analyser) => ({
      setUp: analyser.assumedSetUp,
      enums: await analyser.listEnums(),
      pending: this.live === undefined ? [] : await analyser.findPending(this.schema),
    }));
    // An older squeal.lock has no enums.
    this.enums = enums ?? [];
    const warn = (code: string, message: string, hint: string): Diagnostic =>
      warningAt(config.file.spanAt(["schema"]), code, message, hint);
    const hint =
      'A real database needs it too. To say so, put it in a file that comes first under "schema".';
    return [
      ...setUp.map((sql) =>
        warn("schema-assumed", `The schema files expect that someone has run ${sql}.`, hint),
      ),
      ...pending.map((name) =>
        warn(
          "database-behind",
          `The types come from a database that has not applied ${name}.`,
          "Run squeal migrate, and then squeal generate.",
        ),
      ),
    ];
  }

  /** Starts the database, if that has not been done. */
  open(): Promise<Analyser> {
    const { config, schema, live, files, schemaKey } = this;
    const snapshots = {
      read: () => files.read("schema", schemaKey),
      write: (bytes: Uint8Array) => files.write("schema", schemaKey, bytes),
    };
    const options = { config, schema, connectionString: live, snapshots };
    this.opened ??= findEngine(config).openAnalyser(options);
    return this.opened;
  }

  /**
   * Answers from `squeal.lock`, then from the cache, and only then by `work`. `portable` gives the
   * question as `squeal.lock` has it.
   */
  private async remember<T>(
    question: string,
    work: (analyser: Analyser) => Promise<T>,
    portable = (): string => question,
  ): Promise<T> {
    const { lock } = this;
    if (lock?.answers.has(portable())) return lock.answers.get(portable()) as T;
    if (lock && this.schema.length === 0) throw new NotInLock();
    const answer = await (this.cache as AnalysisCache).remember(question, async () =>
      work(await this.open()),
    );
    if (this.live !== undefined) this.answers.set(portable(), answer);
    return answer;
  }

  async compile(projectQuery: ProjectQuery): Promise<Compilation> {
    const { span, name } = projectQuery.syntax;
    try {
      return await this.compileOrThrow(projectQuery);
    } catch (error) {
      if (error instanceof NotInLock) {
        const message = `This query has changed since ${LOCK_FILE} was written, and there is no database to ask.`;
        const hint = "Run squeal generate with the database at hand.";
        return { diagnostics: [errorAt(span, "lock-stale", message, hint)] };
      }
      if (!(error instanceof AnalysisFault)) throw error;
      // The fault may have left the database or the catalog unusable, so the next query gets new ones.
      await this.close().catch(() => undefined);
      this.opened = undefined;
      const message = `Squeal could not analyse "${name}": ${error.message}`;
      const hint = "Try a simpler form of the query, and please report this one.";
      return { diagnostics: [errorAt(span, "analysis-fault", message, hint)] };
    }
  }

  private async compileOrThrow(projectQuery: ProjectQuery): Promise<Compilation> {
    const { config } = this;
    const { syntax, expansion } = projectQuery;
    const key = computeQueryKey(projectQuery);
    const places = { query: syntax.span, sources: [...key.sources, config.file.source] };
    const compile = async (analyser: Analyser): Promise<StoredCompilation> => {
      const { query, diagnostics } = await compileQuery(
        { analyser, config },
        syntax,
        expansion,
      ).catch((error) => {
        // A live database that has gone away is no fault of the query.
        const isOwn = error instanceof TypeError || error instanceof RangeError;
        throw isOwn || this.live === undefined ? new AnalysisFault(messageOf(error)) : error;
      });
      return { query, diagnostics: diagnostics.map((one) => storeDiagnostic(one, places)) };
    };
    const { query, diagnostics } = await this.remember(key.digest, compile, () => key.portable);
    return { query, diagnostics: diagnostics.map((one) => restoreDiagnostic(one, places)) };
  }

  tables(): Promise<CompiledTable[]> {
    return this.remember("tables", (analyser) => analyser.describeTables());
  }

  outline(): Promise<TableOutline[]> {
    return this.remember("outline", async (analyser) => outlineTables(await analyser.introspect()));
  }

  verify(entry: Entry): Promise<string[]> {
    const question = `verify ${computeDigest(JSON.stringify(entry))}`;
    return this.remember(question, (analyser) => analyser.verify(entry));
  }

  auditFacts(entry: Entry): Promise<Facts> {
    const provided = new Set(this.config.providedVariables.keys());
    return this.remember(`audit ${computeDigest(JSON.stringify(entry))}`, (analyser) => {
      if (analyser.findAuditFacts) return analyser.findAuditFacts(entry, provided);
      throw new Failure(`Queries for ${analyser.dialect.title} cannot be audited.`);
    });
  }

  saveCache(): void {
    this.cache?.save();
  }

  async close(): Promise<void> {
    await (await this.opened?.catch(() => undefined))?.close();
  }
}
