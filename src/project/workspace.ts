import { dirname, join } from "node:path";
import { type Compilation, type Compiler, checkQuery, compileQuery } from "../analysis/compile.ts";
import { type CompiledQuery, has } from "../analysis/compiled-query.ts";
import { openEmbedded, openLive } from "../analysis/schema.ts";
import { compileTables } from "../analysis/table-shapes.ts";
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
import { type Config, loadConfig } from "./config.ts";
import { type Diagnostic, diagnosticsOf, gather, hasErrors } from "./diagnostics.ts";
import type { ProjectFiles } from "./files.ts";
import { findQueryFiles, listProject, readJson, readSchema } from "./layout.ts";
import { nameIncluder, type ProjectQuery, readQueries } from "./queries.ts";
import type { Source } from "./source.ts";

export interface WorkspaceOptions {
  configPath?: string;
  /** A live database to take types from. */
  database?: string;
}

/** What a project's sources compile to. Nothing has been written yet. */
export interface Build {
  config: Config;
  projectFiles: string[];
  queries: { path: string; query: CompiledQuery }[];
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

function liveDatabaseOf(config: Config, schema: Source[], options: WorkspaceOptions): string | undefined {
  if (options.database !== undefined || schema.length > 0) return options.database;
  config.requireEnvironment("server.connectionString");
  return config.settings.server?.connectionString;
}

/** Compiles a project, again and again if asked. The database is kept for as long as the schema stays the same. */
export class Workspace {
  private readonly options: WorkspaceOptions;
  private opened: { key: string; compiler: Promise<Compiler> } | undefined;

  constructor(options: WorkspaceOptions) {
    this.options = options;
  }

  /** Throws a `Problem` if the config cannot be read. All other problems are in the result. */
  async build(files: ProjectFiles): Promise<Build> {
    const config = loadConfig(this.options.configPath, files);
    const projectFiles = listProject(config, files);
    const build: Build = { config, projectFiles, queries: [], outputs: new Map(), diagnostics: [] };
    const sources = readQueries(files, findQueryFiles(config, projectFiles), build.diagnostics);
    try {
      const compiler = await this.compilerFor(config, readSchema(config, files));
      for (const source of sources)
        record(build, source, await compileQuery(compiler, source.syntax, source.expansion));
      await emit(build, files, compiler);
    } catch (error) {
      build.diagnostics.push(...diagnosticsOf(error));
      for (const source of sources)
        record(build, source, { diagnostics: checkQuery(config, source.syntax, source.expansion) });
    }
    return build;
  }

  private async compilerFor(config: Config, schema: Source[]): Promise<Compiler> {
    const live = liveDatabaseOf(config, schema, this.options);
    const key = JSON.stringify([schema, config.settings.types]);
    // A live schema can change with no sign of it here.
    if (live !== undefined || key !== this.opened?.key) {
      await this.close();
      this.opened = {
        key,
        compiler: live === undefined ? openEmbedded(config, schema) : openLive(config, schema, live),
      };
    }
    return { ...(await this.opened.compiler), config };
  }

  /** The database behind the last build's types. */
  async compiler({ config }: Build, files: ProjectFiles): Promise<Compiler> {
    return this.opened
      ? { ...(await this.opened.compiler), config }
      : this.compilerFor(config, readSchema(config, files));
  }

  async close(): Promise<void> {
    const compiler = await this.opened?.compiler.catch(() => undefined);
    this.opened = undefined;
    await compiler?.database.close();
  }
}

function record(build: Build, source: ProjectQuery, { query, diagnostics }: Compilation): void {
  build.diagnostics.push(...diagnostics.map((diagnostic) => nameIncluder(diagnostic, source)));
  if (query) build.queries.push({ path: source.path, query });
}

async function emit(
  { config, queries, outputs, diagnostics }: Build,
  files: ProjectFiles,
  compiler: Compiler,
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
      emitQueryFile(
        `${path}.ts`,
        inFile.map((one) => one.query),
        options,
      ),
    );
  }
  if (hasErrors(diagnostics)) return;
  outputs.set(options.clientPath, emitClient(await readTemplate(CLIENT_FILE)));
  outputs.set(join(root, WHITELIST_FILE), printWhitelist(served.map(({ query }) => query.entry)));
  if (settings.client?.tables) outputs.set(join(root, TABLES_FILE), emitTables(await compileTables(compiler), options));
}
