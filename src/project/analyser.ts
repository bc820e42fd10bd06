import { type Compilation, type Compiler, compileQuery } from "../analysis/compile.ts";
import type { CompiledQuery } from "../analysis/compiled-query.ts";
import { outlineOf, type TableOutline } from "../analysis/outline.ts";
import { openEmbedded, openLive } from "../analysis/schema.ts";
import { type CompiledTable, compileTables } from "../analysis/table-shapes.ts";
import { verifyEntry } from "../analysis/verify.ts";
import { type Facts, factsOf } from "../audit/facts/facts.ts";
import type { Entry } from "../whitelist/entry.ts";
import { AnalysisCache, CacheFiles, digestOf } from "./cache.ts";
import type { Config } from "./config.ts";
import type { Diagnostic } from "./diagnostics.ts";
import type { ProjectQuery } from "./queries.ts";
import { digestOfSource, keyOfQuery } from "./query-key.ts";
import type { Source } from "./source.ts";

/** A diagnostic whose file is given by its position among the query's sources. In its own, offsets count from the query. */
type StoredDiagnostic = Omit<Diagnostic, "span"> & { span: [source: number, start: number, end: number] };

/** Answers questions about one schema under one config. Postgres is started only for one that the cache cannot answer. */
export class Analyser {
  readonly live: string | undefined;
  private readonly schema: Source[];
  private readonly files: CacheFiles;
  private readonly schemaKey: string;
  private config: Config;
  private cache: AnalysisCache | undefined;
  private opened: Promise<Compiler> | undefined;

  /** With `live`, types come from that database, and nothing is cached: it can change with no sign of it here. */
  constructor(config: Config, schema: Source[], live: string | undefined) {
    this.config = config;
    this.schema = schema;
    this.live = live;
    this.files = new CacheFiles(config.root);
    this.schemaKey = Analyser.keyOf(config, schema);
  }

  /** Annotations in the schema may use the config's named types. */
  private static keyOf({ settings }: Config, schema: Source[]): string {
    return digestOf(JSON.stringify([schema.map(digestOfSource), settings.types]));
  }

  /** Whether its database can serve another build. */
  suits(config: Config, schema: Source[], live: string | undefined): boolean {
    return live === this.live && Analyser.keyOf(config, schema) === this.schemaKey;
  }

  /** Starts a build. Throws a `Problem` if the schema does not load. */
  async begin(config: Config): Promise<void> {
    const { scopes, providedVariables, jwt } = config.settings;
    const key = digestOf(
      JSON.stringify([this.schemaKey, Object.keys(scopes ?? {}), providedVariables, jwt !== undefined]),
    );
    this.config = config;
    if (this.cache?.key !== key) this.cache = new AnalysisCache(key, this.live === undefined ? this.files : undefined);
    await this.remember("the schema loads", async () => true);
  }

  async compiler(): Promise<Compiler> {
    const { config, schema, live, files, schemaKey } = this;
    const snapshots = {
      read: () => files.read("schema", schemaKey),
      write: (bytes: Uint8Array) => files.write("schema", schemaKey, bytes),
    };
    this.opened ??= live === undefined ? openEmbedded(config, schema, snapshots) : openLive(config, schema, live);
    return { ...(await this.opened), config };
  }

  private remember<T>(question: string, work: (compiler: Compiler) => Promise<T>): Promise<T> {
    return (this.cache as AnalysisCache).remember(question, async () => work(await this.compiler()));
  }

  async compile(projectQuery: ProjectQuery): Promise<Compilation> {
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
            return { ...rest, span: [index, span.start - originOf(index), span.end - originOf(index)] };
          }),
        };
      },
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
    return this.remember("outline", ({ database }) => outlineOf(database));
  }

  verify(entry: Entry): Promise<string[]> {
    return this.remember(`verify ${digestOf(JSON.stringify(entry))}`, (compiler) => verifyEntry(compiler, entry));
  }

  auditFacts(entry: Entry): Promise<Facts> {
    return this.remember(`audit ${digestOf(JSON.stringify(entry))}`, (compiler) => factsOf(compiler, entry));
  }

  saveCache(): void {
    this.cache?.save();
  }

  async close(): Promise<void> {
    await (await this.opened?.catch(() => undefined))?.database.close();
  }
}
