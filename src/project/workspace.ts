import {
  type Diagnostic,
  diagnosticsOf,
  fail,
  hasErrors,
  Problem,
  startOf,
} from "../base/diagnostics.ts";
import type { ProjectFiles } from "../base/files.ts";
import { type Compilation, checkQuery } from "../compiler/compile.ts";
import { type Config, loadConfig } from "../config/config.ts";
import { checkQueryPatterns, listProject } from "../config/layout.ts";
import { findEngine } from "../engines/index.ts";
import type { CompiledQuery } from "../model/compiled-query.ts";
import type { Migration } from "../schema/history.ts";
import { readMigrations } from "../schema/read.ts";
import { findQueryFiles } from "../sources/files.ts";
import { nameIncluder, type ProjectQuery, QueryReader } from "../sources/queries.ts";
import { CachedAnalyser } from "./cached-analyser.ts";
import { checkEngine } from "./check-engine.ts";
import { checkRoutes } from "./check-routes.ts";
import { emit } from "./emit.ts";
import { chooseTypeSource, openWithoutDatabase } from "./type-source.ts";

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
  /** The text of each generated file, by path. Empty if there are errors. */
  outputs: Map<string, string>;
  /** Files that an earlier build generated, and this one does not. */
  leftovers: string[];
  diagnostics: Diagnostic[];
  hasSchemaFiles?: boolean;
  /** The first of `diagnostics` that kept the queries from being checked against the schema. */
  schemaProblem?: Diagnostic;
}

interface BuildOptions {
  /**
   * Takes a live database to be as the last build found it, which saves asking about every query
   * again.
   */
  trustLiveDatabase?: boolean;
  embeddedOnly?: boolean;
}

/**
 * Compiles a project, again and again if asked. The database is kept for as long as the schema
 * stays the same.
 */
export class Workspace {
  /** The last build's, unless its schema could not be read. */
  analyser: CachedAnalyser | undefined;
  private readonly options: WorkspaceOptions;
  private readonly reader = new QueryReader();

  constructor(options: WorkspaceOptions) {
    this.options = options;
  }

  /** Throws a `Problem` if the config cannot be read. All other problems are in the result. */
  async build(files: ProjectFiles, options: BuildOptions = {}): Promise<Build> {
    const build = await this.buildOnce(files, options);
    const wasOnlyForExtensions =
      this.analyser?.live !== undefined &&
      this.options.database === undefined &&
      build.hasSchemaFiles;
    if (!wasOnlyForExtensions || !hasErrors(build.diagnostics) || options.trustLiveDatabase)
      return build;
    // The database may be behind the schema files, and no query may need its extensions.
    const embedded = await this.buildOnce(files, { embeddedOnly: true });
    return hasErrors(embedded.diagnostics) ? build : embedded;
  }

  private async buildOnce(files: ProjectFiles, options: BuildOptions): Promise<Build> {
    const config = loadConfig(this.options.configPath, files);
    if (config.built) {
      const message = "This folder is a build, and has no query files.";
      const hint = "Run this command in the project. In a build, use serve and migrate.";
      fail(startOf(config.file.source.path), "failure", message, hint);
    }
    const projectFiles = listProject(config, files);
    const queryFiles = findQueryFiles(config, projectFiles);
    const build: Build = {
      config,
      projectFiles,
      queries: [],
      outputs: new Map(),
      leftovers: [],
      diagnostics: [
        ...checkQueryPatterns(config, queryFiles, files),
        ...checkEngine(config, files),
      ],
    };
    const sources = this.reader.read(
      files,
      queryFiles,
      findEngine(config).dialect,
      build.diagnostics,
    );
    const reusesSession = options.trustLiveDatabase && this.analyser?.live !== undefined;
    try {
      this.options.onProgress?.("Loading the schema");
      const schema = readMigrations(config, files, findEngine(config), build.diagnostics);
      build.hasSchemaFiles = schema.length > 0;
      const analyser = await this.analyserFor(build, schema, files, options);
      for (const [index, source] of sources.entries()) {
        this.options.onProgress?.(`Checking query ${index + 1} of ${sources.length}`);
        record(build, source, await analyser.compile(source));
      }
      build.diagnostics.push(...checkRoutes(build));
      if (!this.options.skipOutputs && !hasErrors(build.diagnostics))
        await emit(build, files, analyser, schema);
    } catch (error) {
      // An embedded Postgres that has crashed must not serve the next build.
      if (!(error instanceof Problem)) await this.close();
      // Servers end sessions that stand idle.
      if (!(error instanceof Problem) && reusesSession) return this.build(files);
      build.diagnostics.push(...diagnosticsOf(error));
      [build.schemaProblem] = diagnosticsOf(error);
      for (const source of sources)
        record(build, source, {
          diagnostics: checkQuery(
            config,
            source.syntax,
            source.expansion,
            findEngine(config).dialect,
          ),
        });
    }
    return build;
  }

  /** A database that can be reached wins over `squeal.lock`, and that over embedded Postgres. */
  private async analyserFor(
    build: Build,
    schema: Migration[],
    files: ProjectFiles,
    options: BuildOptions,
  ): Promise<CachedAnalyser> {
    const { config } = build;
    const source = await chooseTypeSource(config, schema, this.options.database);
    const live = options.embeddedOnly ? undefined : source.live;
    const mayHaveChanged = live !== undefined && !options.trustLiveDatabase;
    if (mayHaveChanged || this.analyser?.lock || !this.analyser?.suits(config, schema, live))
      await this.close();
    let cause: unknown = source.unset;
    if (live !== undefined || !source.wantsLive || options.embeddedOnly) {
      this.analyser ??= new CachedAnalyser(config, schema, { live });
      try {
        build.diagnostics.push(...(await this.analyser.begin(config)));
        return this.analyser;
      } catch (error) {
        if (live === undefined || error instanceof Problem) throw error;
        await this.close();
        cause = error;
      }
    }
    const { analyser, notices } = openWithoutDatabase(config, schema, files, source, cause);
    build.diagnostics.push(...notices);
    if (analyser.lock) await this.close();
    this.analyser ??= analyser;
    build.diagnostics.push(...(await this.analyser.begin(config)));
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
