import { dirname, join } from "node:path";
import { SOURCE_FILE, Watcher } from "../../base/watch.ts";
import { CONFIG_FILE } from "../../config/file-name.ts";
import type { DiagnosticPublisher } from "./diagnostics.ts";
import { isSquealFile, type OpenDocuments } from "./documents.ts";
import { EditedProject, type ProjectServices } from "./project.ts";
import { findRoot, type ProjectRoot } from "./project-root.ts";

/** Finds each document's project, and tells projects of the changes that concern them. */
export class Projects {
  /** The editor's workspace folders. */
  folders: string[] = [];
  private readonly byConfig = new Map<string, EditedProject>();
  private readonly documents: OpenDocuments;
  private readonly onlyConfig: string | undefined;
  private readonly services: ProjectServices;
  private closed = false;

  constructor(
    documents: OpenDocuments,
    publisher: DiagnosticPublisher,
    onlyConfig: string | undefined,
  ) {
    const watcher = new Watcher(
      (path) => SOURCE_FILE.test(path),
      async () => this.diskChanged(),
    );
    this.documents = documents;
    this.onlyConfig = onlyConfig;
    this.services = {
      documents,
      publisher,
      watch: (directory) => watcher.add(directory),
      documentsOf: (project) =>
        [...documents.byPath.keys()].filter((path) => this.projectOf(path) === project),
    };
  }

  private rootOf(path: string): ProjectRoot {
    if (this.onlyConfig) return { configPath: this.onlyConfig, isLoose: false };
    return findRoot(path, this.documents, this.folders);
  }

  private open(root: ProjectRoot): EditedProject {
    const project = this.byConfig.get(root.configPath) ?? new EditedProject(root, this.services);
    this.byConfig.set(root.configPath, project);
    return project;
  }

  private hasConfig({ configPath }: ProjectRoot): boolean {
    return this.documents.has(configPath);
  }

  /** Starts the projects that are known before any document is open. */
  warmUp(): void {
    const places = this.onlyConfig
      ? [this.onlyConfig]
      : this.folders.map((folder) => join(folder, CONFIG_FILE));
    for (const root of places.map((path) => this.rootOf(path)))
      if (this.hasConfig(root)) this.open(root);
  }

  /**
   * Each project runs its own database, so none is started for a file that has nothing to do with
   * Squeal.
   */
  projectOf(path: string): EditedProject | undefined {
    if (this.closed) return undefined;
    const root = this.rootOf(path);
    if (this.hasConfig(root)) return this.open(root);
    // A config's patterns may reach files that have no config above them.
    const reaching = [...this.byConfig.values()].find(
      (one) => this.hasConfig(one.root) && one.covers(path),
    );
    return reaching ?? (isSquealFile(path) ? this.open(root) : this.byConfig.get(root.configPath));
  }

  private concerning(path: string): EditedProject[] {
    const own = this.projectOf(path);
    return [...this.byConfig.values()].filter((project) => project === own || project.covers(path));
  }

  documentEdited(path: string): void {
    for (const project of this.concerning(path)) project.edited(path);
  }

  documentOpenedOrClosed(path: string): void {
    for (const project of this.concerning(path)) project.reload();
    this.closeUnneeded();
  }

  diskChanged(): void {
    this.closeUnneeded();
    for (const path of this.documents.byPath.keys()) this.projectOf(path);
    for (const project of this.byConfig.values()) project.reload();
  }

  /**
   * A config that has come or gone moves documents to another project. A loose one ends with its
   * last document.
   */
  private closeUnneeded(): void {
    for (const [configPath, project] of this.byConfig) {
      const root = this.rootOf(configPath);
      const hasMoved =
        dirname(root.configPath) !== dirname(configPath) || root.isLoose !== project.root.isLoose;
      const isIdle = root.isLoose && this.services.documentsOf(project).length === 0;
      if (!hasMoved && !isIdle) continue;
      this.byConfig.delete(configPath);
      project.close().catch(console.error);
    }
  }

  async close(): Promise<void> {
    const projects = [...this.byConfig.values()];
    this.closed = true;
    this.byConfig.clear();
    await Promise.all(projects.map((project) => project.close()));
  }
}
