import { type Diagnostic, errorAt, Failure, warningAt } from "../base/diagnostics.ts";
import { type Compilation, type Compiler, compileQuery } from "../compiler/compile.ts";
import type { Config } from "../config/config.ts";
import { openEmbedded, openLive } from "../engines/postgres/analysis/schema.ts";
import { compileTables } from "../engines/postgres/analysis/table-shapes.ts";
import { verifyEntry } from "../engines/postgres/analysis/verify.ts";
import { factsOf } from "../engines/postgres/audit/facts.ts";
import { introspect } from "../engines/postgres/introspect.ts";
import { namesPending } from "../engines/postgres/migrate/history-table.ts";
import type { Facts } from "../model/audit/facts.ts";
import type { CompiledQuery } from "../model/compiled-query.ts";
import { type CompiledTable, outlineTables, type TableOutline } from "../model/schema.ts";
import type { Entry } from "../model/whitelist/entry.ts";
import type { Migration } from "../schema/history.ts";
import type { ProjectQuery } from "../sources/queries.ts";
import { AnalysisCache, CacheFiles, digestOf } from "./cache.ts";
import { LOCK_FILE, type Lock } from "./lock-file.ts";
import { digestOfSource, keyOfQuery } from "./query-key.ts";

/**
 * A diagnostic whose file is given by its position among the query's sources. In its own, offsets
 * count from the query.
 */
type StoredDiagnostic = Omit<Diagnostic, "span"> & {
  span: [source: number, start: number, end: number];
};

class NotInLock extends Failure {
  override message =
    `This needs a database: ${LOCK_FILE} has only what squeal generate last asked of one.`;
}

/**
 * Answers questions about one schema under one config. Postgres is started only for one that the
 * cache cannot answer.
 */
export class CachedAnalyser {
  readonly live: string | undefined;
  readonly lock: Lock | undefined;
  /** What the live database has answered since this build began, as `squeal.lock` keeps it. */
  private answers = new Map<string, unknown>();
  private readonly schema: Migration[];
  private readonly files: CacheFiles;
  private readonly schemaKey: string;
  private config: Config;
  private cache: AnalysisCache | undefined;
  private opened: Promise<Compiler> | undefined;

  /**
   * With `live`, types come from that database, and nothing is cached: it can change with no sign
   * of it here.
   */
  constructor(config: Config, schema: Migration[], { live, lock }: { live?: string; lock?: Lock }) {
    this.lock = lock;
    this.config = config;
    this.schema = schema;
    this.live = live;
    this.files = new CacheFiles(config.root);
    this.schemaKey = CachedAnalyser.keyOf(config, schema);
  }

  /** Annotations in the schema may use the config's named types. */
  private static keyOf({ settings }: Config, schema: Migration[]): string {
    return digestOf(JSON.stringify([schema.map(digestOfSource), settings.types]));
  }

  private static settingsOf({ settings: { scopes, providedVariables, jwt } }: Config): unknown[] {
    return [Object.keys(scopes ?? {}), providedVariables, jwt !== undefined];
  }

  /**
   * Covers all that answers depend on besides their questions, and is the same on every machine.
   */
  static portableKeyOf(config: Config, schema: Migration[]): string {
    const texts = schema.map(({ text }) => text.trimEnd());
    return digestOf(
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
    const key = digestOf(JSON.stringify([this.schemaKey, CachedAnalyser.settingsOf(config)]));
    this.config = config;
    this.answers = new Map();
    if (this.cache?.key !== key)
      this.cache = new AnalysisCache(key, this.live === undefined ? this.files : undefined);
    const { setUp, pending } = await this.remember("the schema loads", async (compiler) => ({
      setUp: compiler.setUp ?? [],
      pending: this.live === undefined ? [] : await namesPending(compiler.database, this.schema),
    }));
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

  async compiler(): Promise<Compiler> {
    const { config, schema, live, files, schemaKey } = this;
    const snapshots = {
      read: () => files.read("schema", schemaKey),
      write: (bytes: Uint8Array) => files.write("schema", schemaKey, bytes),
    };
    this.opened ??=
      live === undefined ? openEmbedded(config, schema, snapshots) : openLive(config, schema, live);
    return { ...(await this.opened), config };
  }

  /** `portable` gives the question as `squeal.lock` has it. */
  private async remember<T>(
    question: string,
    work: (compiler: Compiler) => Promise<T>,
    portable = (): string => question,
  ): Promise<T> {
    const { lock } = this;
    if (lock?.answers.has(portable())) return lock.answers.get(portable()) as T;
    if (lock && this.schema.length === 0) throw new NotInLock();
    const answer = await (this.cache as AnalysisCache).remember(question, async () =>
      work(await this.compiler()),
    );
    if (this.live !== undefined) this.answers.set(portable(), answer);
    return answer;
  }

  compile(projectQuery: ProjectQuery): Promise<Compilation> {
    return this.compileOrThrow(projectQuery).catch((error) => {
      if (!(error instanceof NotInLock)) throw error;
      const message = `This query has changed since ${LOCK_FILE} was written, and there is no database to ask.`;
      const hint = "Run squeal generate with the database at hand.";
      return { diagnostics: [errorAt(projectQuery.syntax.span, "lock-stale", message, hint)] };
    });
  }

  private async compileOrThrow(projectQuery: ProjectQuery): Promise<Compilation> {
    const { syntax, expansion } = projectQuery;
    const key = keyOfQuery(projectQuery);
    const sources = [...key.sources, this.config.file.source];
    const originOf = (index: number): number => (index === 0 ? syntax.span.start : 0);
    const stored = await this.remember(
      key.digest,
      async (compiler): Promise<{ query?: CompiledQuery; diagnostics: StoredDiagnostic[] }> => {
        const { query, diagnostics } = await compileQuery(compiler, syntax, expansion);
        return {
          query,
          diagnostics: diagnostics.map(({ span, ...rest }) => {
            const index = sources.findIndex(({ path }) => path === span.source.path);
            return {
              ...rest,
              span: [index, span.start - originOf(index), span.end - originOf(index)],
            };
          }),
        };
      },
      () => key.portable,
    );
    const diagnostics = stored.diagnostics.map(({ span: [index, start, end], ...rest }) => ({
      ...rest,
      span: {
        source: sources[index] ?? syntax.span.source,
        start: start + originOf(index),
        end: end + originOf(index),
      },
    }));
    return { query: stored.query, diagnostics };
  }

  tables(): Promise<CompiledTable[]> {
    return this.remember("tables", compileTables);
  }

  outline(): Promise<TableOutline[]> {
    return this.remember("outline", async ({ database }) =>
      outlineTables(await introspect(database)),
    );
  }

  verify(entry: Entry): Promise<string[]> {
    return this.remember(`verify ${digestOf(JSON.stringify(entry))}`, (compiler) =>
      verifyEntry(compiler, entry),
    );
  }

  auditFacts(entry: Entry): Promise<Facts> {
    return this.remember(`audit ${digestOf(JSON.stringify(entry))}`, (compiler) =>
      factsOf(compiler, entry),
    );
  }

  saveCache(): void {
    this.cache?.save();
  }

  async close(): Promise<void> {
    await (await this.opened?.catch(() => undefined))?.database.close();
  }
}
