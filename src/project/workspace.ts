import { dirname, join } from "node:path";
import { type Compilation, checkQuery } from "../analysis/compile.ts";
import { type CompiledQuery, has } from "../analysis/compiled-query.ts";
import { readTemplate } from "../assets.ts";
import {
  CLIENT_FILE,
  emitClient,
  emitQueryFile,
  emitTables,
  TABLES_FILE,
  type TypeScriptOptions,
} from "../emit/typescript.ts";
import { WHITELIST_FILE } from "../whitelist/entry.ts";
import { printWhitelist } from "../whitelist/print.ts";
import { Analyser } from "./analyser.ts";
import { type Config, loadConfig } from "./config.ts";
import { type Diagnostic, diagnosticsOf, gather, hasErrors, Problem } from "./diagnostics.ts";
import type { ProjectFiles } from "./files.ts";
import { findQueryFiles, listProject, readJson, readSchema } from "./layout.ts";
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
  diagnostics: Diagnostic[];
}

const REACT_QUERY = "@tanstack/react-query";

/** The TanStack Query package in the nearest package.json, React's for choice. */
function findQueryPackage(root: string, files: ProjectFiles): string | undefined {
  for (let directory = root; ; directory = dirname(directory)) {
    const manifest = gather([], () => readJson<Record<string, object>>(files, join(directory, "package.json")));
    if (!manifest && dirname(directory) !== directory) continue;
    const names = Object.keys({
      ...manifest?.dependencies,
      ...manifest?.devDependencies,
      ...manifest?.peerDependencies,
    });
    return names.includes(REACT_QUERY)
      ? REACT_QUERY
      : names.find((name) => /^@tanstack\/((vue|svelte|solid|preact)-query|query-core)$/.test(name));
  }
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
  async build(files: ProjectFiles): Promise<Build> {
    const config = loadConfig(this.options.configPath, files);
    const projectFiles = listProject(config, files);
    const build: Build = { config, projectFiles, queries: [], outputs: new Map(), diagnostics: [] };
    const sources = this.reader.read(files, findQueryFiles(config, projectFiles), build.diagnostics);
    try {
      this.options.onProgress?.("Loading the schema");
      const analyser = await this.analyserFor(config, readSchema(config, files));
      for (const [index, source] of sources.entries()) {
        this.options.onProgress?.(`Checking query ${index + 1} of ${sources.length}`);
        record(build, source, await analyser.compile(source));
      }
      if (!this.options.skipOutputs) await emit(build, files, analyser);
    } catch (error) {
      // An embedded Postgres that has crashed must not serve the next build.
      if (!(error instanceof Problem)) await this.close();
      build.diagnostics.push(...diagnosticsOf(error));
      for (const source of sources)
        record(build, source, { diagnostics: checkQuery(config, source.syntax, source.expansion) });
    }
    return build;
  }

  private async analyserFor(config: Config, schema: Source[]): Promise<Analyser> {
    const live = liveDatabaseOf(config, schema, this.options);
    if (!this.analyser?.suits(config, schema, live)) await this.close();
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

/** By a file's first query. While watching, the cache gives back the very same objects for a file that is unchanged. */
const emitted = new WeakMap<object, { inputs: unknown[]; text: string }>();

function emitIfChanged(path: string, queries: CompiledQuery[], options: TypeScriptOptions): string {
  const [key = {}] = queries;
  const inputs = [path, JSON.stringify(options), queries.length, ...queries];
  const known = emitted.get(key);
  if (known?.inputs.every((input, index) => input === inputs[index])) return known.text;
  const text = emitQueryFile(path, queries, options);
  emitted.set(key, { inputs, text });
  return text;
}

async function emit(
  { config, queries, outputs, diagnostics }: Build,
  files: ProjectFiles,
  analyser: Analyser,
): Promise<void> {
  const { root, settings } = config;
  const queryPackage = findQueryPackage(root, files);
  const hooks = settings.client?.hooks === undefined ? queryPackage === REACT_QUERY : settings.client.hooks === "react";
  const options: TypeScriptOptions = {
    clientPath: join(root, CLIENT_FILE),
    hooks,
    queryPackage: hooks ? REACT_QUERY : queryPackage === REACT_QUERY ? undefined : queryPackage,
    importExtension: settings.client?.importExtension ?? ".js",
    conversions: settings.client?.types ?? {},
  };
  const served = queries.filter(({ query }) => !has(query.entry, "server"));
  for (const [path, inFile] of Map.groupBy(served, (one) => one.path)) {
    outputs.set(
      `${path}.ts`,
      emitIfChanged(
        `${path}.ts`,
        inFile.map((one) => one.query),
        options,
      ),
    );
  }
  if (hasErrors(diagnostics)) return;
  outputs.set(options.clientPath, emitClient(await readTemplate(CLIENT_FILE)));
  outputs.set(join(root, WHITELIST_FILE), printWhitelist(served.map(({ query }) => query.entry)));
  if (settings.client?.tables) outputs.set(join(root, TABLES_FILE), emitTables(await analyser.tables(), options));
}
