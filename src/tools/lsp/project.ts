import { dirname } from "node:path";
import { Problem } from "../../base/diagnostics.ts";
import { SOURCE_FILE } from "../../base/watch.ts";
import { projectDirectories } from "../../config/layout.ts";
import type { Table } from "../../model/schema.ts";
import { isQueryable } from "../../model/schema.ts";
import type { CachedAnalyser } from "../../project/cached-analyser.ts";
import { type Build, Workspace } from "../../project/workspace.ts";
import { findQueryFiles } from "../../sources/files.ts";
import type { DiagnosticPublisher } from "./diagnostics.ts";
import { isInside, isSquealFile, type OpenDocuments } from "./documents.ts";
import { explainFailure, explainUnchecked } from "./notices.ts";
import { EditedFiles } from "./project-files.ts";
import type { ProjectRoot } from "./project-root.ts";

/**
 * What is known of a project. Each part is the last that could be had, so a broken schema still
 * leaves completion.
 */
export interface Knowledge {
  files: EditedFiles;
  build?: Build;
  tables: Table[];
  /** The schema's enums and domains, as a header writes them. */
  typeNames: string[];
}

const QUERY_DELAY_MS = 2;
/** Any change to the schema starts the database afresh, so it waits for a pause in the typing. */
const SCHEMA_DELAY_MS = 400;
const SAVE_CACHE_AFTER_MS = 3000;
const startingEnvironment = new Set(Object.keys(process.env));

/**
 * Loading a config copies its `.env` into the environment, where it would outlive an edit and reach
 * other projects.
 */
function forgetDotEnv(): void {
  for (const name of Object.keys(process.env))
    if (!startingEnvironment.has(name)) delete process.env[name];
}

export interface ProjectServices {
  documents: OpenDocuments;
  publisher: DiagnosticPublisher;
  watch(directory: string): void;
  /** The paths of the open documents that belong to a project. */
  documentsOf(project: EditedProject): string[];
}

/** One project, built again after each change, one build at a time. */
export class EditedProject {
  readonly root: ProjectRoot;
  readonly knowledge: Knowledge;
  private readonly services: ProjectServices;
  private readonly workspace: Workspace;
  private directories: string[];
  private described: CachedAnalyser | undefined;
  private running = Promise.resolve();
  /** The end of the last build that followed more than typing in a query. */
  private reloaded = Promise.resolve();
  private mustReload = false;
  private queued = false;
  private buildTimer: Timer | undefined;
  private saveTimer: Timer | undefined;

  constructor(root: ProjectRoot, services: ProjectServices) {
    this.root = root;
    this.services = services;
    this.directories = [dirname(root.configPath)];
    this.workspace = new Workspace({ configPath: root.configPath, skipOutputs: true });
    this.knowledge = {
      files: new EditedFiles(root, services.documents),
      tables: [],
      typeNames: [],
    };
    this.watchDirectories();
    this.reload();
  }

  covers(path: string): boolean {
    return this.directories.some((directory) => isInside(directory, path));
  }

  isQueryFile(path: string): boolean {
    const { build } = this.knowledge;
    return (
      isSquealFile(path) || (build !== undefined && findQueryFiles(build.config, [path]).length > 0)
    );
  }

  edited(path: string): void {
    if (this.isQueryFile(path)) this.rebuildIn(QUERY_DELAY_MS);
    else if (SOURCE_FILE.test(path)) this.reload(SCHEMA_DELAY_MS);
  }

  /** After a change that may have touched the config, the schema or the list of files. */
  reload(delayMs = QUERY_DELAY_MS): void {
    this.mustReload = true;
    this.rebuildIn(delayMs);
  }

  /** Resolves once every change so far has been built. */
  typesKnown(): Promise<void> {
    return this.buildTimer ? this.enqueue() : this.running;
  }

  /** Typing in a query changes no table, so this does not wait for its build. */
  namesKnown(): Promise<void> {
    return this.mustReload ? this.typesKnown() : this.reloaded;
  }

  async close(): Promise<void> {
    clearTimeout(this.buildTimer);
    await this.running;
    this.saveCache();
    await this.services.publisher.withdraw(this);
    await this.workspace.close();
  }

  /** A later change puts the build off, so a burst of edits costs one. */
  private rebuildIn(delayMs: number): void {
    clearTimeout(this.buildTimer);
    this.buildTimer = setTimeout(() => this.enqueue(), delayMs);
  }

  private enqueue(): Promise<void> {
    clearTimeout(this.buildTimer);
    this.buildTimer = undefined;
    if (this.queued) return this.running;
    this.queued = true;
    this.running = this.running.then(() => {
      const reloads = this.mustReload;
      this.queued = this.mustReload = false;
      const built = this.rebuild(reloads).catch(console.error);
      if (reloads) this.reloaded = built;
      return built;
    });
    return this.running;
  }

  private async rebuild(reloads: boolean): Promise<void> {
    const { documents, publisher, documentsOf } = this.services;
    const own = documentsOf(this);
    const versions = documents.versionsOf(own);
    const openQueries = own.filter((path) => this.isQueryFile(path));
    clearTimeout(this.saveTimer);
    const diagnostics = await this.compile(reloads).then(
      (build) => [...build.diagnostics, ...explainUnchecked(build, openQueries)],
      (error) => explainFailure(error, dirname(this.root.configPath), openQueries),
    );
    await publisher.publish(this, diagnostics, versions);
    await this.describeSchema();
    this.saveTimer = setTimeout(() => this.saveCache(), SAVE_CACHE_AFTER_MS);
  }

  private async compile(reloads: boolean): Promise<Build> {
    forgetDotEnv();
    if (reloads) this.knowledge.files.forget();
    const build = await this.workspace.build(this.knowledge.files, { trustLiveDatabase: !reloads });
    this.knowledge.build = build;
    this.directories = projectDirectories(build.config, this.knowledge.files);
    this.watchDirectories();
    return build;
  }

  private watchDirectories(): void {
    if (!this.root.isLoose)
      for (const directory of this.directories) this.services.watch(directory);
  }

  /** Saving also drops the answers for text that has since been edited. */
  private saveCache(): void {
    clearTimeout(this.saveTimer);
    if (!this.root.isLoose) this.workspace.analyser?.saveCache();
  }

  /**
   * This starts the database even if the cache answered the whole build, so that the first edit
   * need not wait for it.
   */
  private async describeSchema(): Promise<void> {
    const { analyser } = this.workspace;
    if (!analyser || analyser === this.described) return;
    this.described = analyser;
    try {
      const schema = await (await analyser.open()).introspect();
      this.knowledge.tables = schema.tables.filter(isQueryable);
      this.knowledge.typeNames = schema.typeNames;
    } catch (error) {
      // A schema that does not load has its diagnostics already.
      if (!(error instanceof Problem)) throw error;
    }
  }
}
