import { dirname } from "node:path";
import type { ProjectFiles } from "../../base/files.ts";
import { isSquealFile, type OpenDocuments } from "./documents.ts";
import type { ProjectRoot } from "./project-root.ts";

/**
 * A project's files as the editor has them. A keystroke must not cost a walk of the whole project,
 * so that is kept.
 */
export class EditedFiles implements ProjectFiles {
  private readonly root: ProjectRoot;
  private readonly documents: OpenDocuments;
  private readonly savedQueries = new Map<string, Uint8Array | undefined>();
  private listing: string[] | undefined;

  constructor(root: ProjectRoot, documents: OpenDocuments) {
    this.root = root;
    this.documents = documents;
  }

  /** Where there is no config file, an empty one stands in for it. */
  read(path: string): Uint8Array | undefined {
    const { documents, root, savedQueries } = this;
    if (path === root.configPath) return documents.read(path) ?? new Uint8Array();
    if (root.isLoose || !isSquealFile(path) || documents.byPath.has(path))
      return documents.read(path);
    if (!savedQueries.has(path)) savedQueries.set(path, documents.read(path));
    return savedQueries.get(path);
  }

  list(directory: string): string[] {
    const { documents, root } = this;
    if (directory !== dirname(root.configPath)) return documents.list(directory);
    if (root.isLoose) return documents.listTopLevel(directory);
    this.listing ??= documents.list(directory);
    return this.listing;
  }

  forget(): void {
    this.savedQueries.clear();
    this.listing = undefined;
  }
}
