import { type Compilation, checkQuery } from "../analysis/compile.ts";
import type { CompiledQuery } from "../analysis/compiled-query.ts";
import { Analyser } from "./analyser.ts";
import { type Config, loadConfig } from "./config.ts";
import { type Diagnostic, diagnosticsOf, Problem } from "./diagnostics.ts";
import { emit } from "./emit.ts";
import type { ProjectFiles } from "./files.ts";
import { findQueryFiles, listProject, readSchema } from "./layout.ts";
import { nameIncluder, type ProjectQuery, QueryReader } from "./queries.ts";
import type { Source } from "./source.ts";

export interface WorkspaceOptions {
  configPath?: string;
  /** A live database to take types from. */
  database?: string;
  /** Leaves `outputs` empty, for a command that needs only the queries. */
  skipOutputs?: boolean;
  onProgress?: (step: string) => void;
}

/** What a project's sources compile to. Nothing has been written yet. */
export interface Build {
  config: Config;
  projectFiles: string[];
  /** Those that compiled. */
  queries: (ProjectQuery & { query: CompiledQuery })[];
  /** The text of each generated file, by path. Complete only if there are no errors. */
  outputs: Map<string, string>;
  /** Files that some builds write and others do not, and whose names do not show that they are Squeal's. */
  optionalOutputs: string[];
  diagnostics: Diagnostic[];
  /** The first of `diagnostics` that kept the queries from being checked against the schema. */
  schemaProblem?: Diagnostic;
}

interface BuildOptions {
  /** Takes a live database to be as the last build found it, which saves asking about every query again. */
  trustLiveDatabase?: boolean;
}

export function liveDatabaseOf(config: Config, schema: Source[], options: WorkspaceOptions): string | undefined {
  if (options.database !== undefined || schema.length > 0) return options.database;
  config.requireEnvironment("server.connectionString");
  return config.settings.server?.connectionString;
}

/** Compiles a project, again and again if asked. The database is kept for as long as the schema stays the same. */
export class Workspace {
  /** The last build's, unless its schema could not be read. */
  analyser: Analyser | undefined;
  private readonly options: WorkspaceOptions;
  private readonly reader = new QueryReader();

  constructor(options: WorkspaceOptions) {
    this.options = options;
  }

  /** Throws a `Problem` if the config cannot be read. All other problems are in the result. */
  async build(files: ProjectFiles, { trustLiveDatabase = false }: BuildOptions = {}): Promise<Build> {
    const config = loadConfig(this.options.configPath, files);
    const projectFiles = listProject(config, files);
    const build: Build = {
      config,
      projectFiles,
      queries: [],
      outputs: new Map(),
      optionalOutputs: [],
      diagnostics: [],
    };
    const sources = this.reader.read(files, findQueryFiles(config, projectFiles), build.diagnostics);
    const reusesSession = trustLiveDatabase && this.analyser?.live !== undefined;
    try {
      this.options.onProgress?.("Loading the schema");
      const analyser = await this.analyserFor(config, readSchema(config, files), trustLiveDatabase);
      for (const [index, source] of sources.entries()) {
        this.options.onProgress?.(`Checking query ${index + 1} of ${sources.length}`);
        record(build, source, await analyser.compile(source));
      }
      if (!this.options.skipOutputs) await emit(build, files, analyser);
    } catch (error) {
      // An embedded Postgres that has crashed must not serve the next build.
      if (!(error instanceof Problem)) await this.close();
      // Servers end sessions that stand idle.
      if (!(error instanceof Problem) && reusesSession) return this.build(files);
      build.diagnostics.push(...diagnosticsOf(error));
      [build.schemaProblem] = diagnosticsOf(error);
      for (const source of sources)
        record(build, source, { diagnostics: checkQuery(config, source.syntax, source.expansion) });
    }
    return build;
  }

  private async analyserFor(config: Config, schema: Source[], trustLiveDatabase: boolean): Promise<Analyser> {
    const live = liveDatabaseOf(config, schema, this.options);
    const mayHaveChanged = live !== undefined && !trustLiveDatabase;
    if (mayHaveChanged || !this.analyser?.suits(config, schema, live)) await this.close();
    this.analyser ??= new Analyser(config, schema, live);
    await this.analyser.begin(config);
    return this.analyser;
  }

  async close(): Promise<void> {
    await this.analyser?.close();
    this.analyser = undefined;
  }
}

function record(build: Build, source: ProjectQuery, { query, diagnostics }: Compilation): void {
  build.diagnostics.push(...diagnostics.map((diagnostic) => nameIncluder(diagnostic, source)));
  if (query) build.queries.push({ ...source, query });
}
