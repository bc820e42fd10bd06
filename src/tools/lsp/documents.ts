import { existsSync, readdirSync } from "node:fs";
import { dirname, join, relative, sep } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import type { TextDocument } from "vscode-languageserver-textdocument";
import { isSkipped, type ProjectFiles, workingTree } from "../../base/files.ts";
import type { SourceFile } from "../../base/source-file.ts";

/** Undefined for a document that is no file, such as an untitled one. */
export function pathOf(uri: string): string | undefined {
  try {
    return fileURLToPath(uri);
  } catch {
    return undefined;
  }
}

export const isInside = (directory: string, path: string): boolean =>
  path.startsWith(join(directory, sep));

export const isSquealFile = (path: string): boolean => /\.squeal$/i.test(path);

/** The files on disk, with the editor's unsaved text laid over them. */
export class OpenDocuments implements ProjectFiles {
  readonly byPath = new Map<string, TextDocument>();

  /** Every character keeps its line and column, which is why a byte order mark becomes a space. */
  sourceOf(path: string): SourceFile | undefined {
    const text = this.byPath.get(path)?.getText();
    return text === undefined
      ? undefined
      : { path, text: text.replace(/^\uFEFF/, " ").replace(/\r\n?/g, "\n") };
  }

  /**
   * Clients differ in what they escape, so an open document keeps the spelling that it came with.
   */
  uriOf(path: string): string {
    return this.byPath.get(path)?.uri ?? pathToFileURL(path).href;
  }

  read(path: string): Uint8Array | undefined {
    const source = this.sourceOf(path);
    return source ? Buffer.from(source.text) : workingTree.read(path);
  }

  list(directory: string): string[] {
    const open = [...this.byPath.keys()].filter(
      (path) => isInside(directory, path) && !relative(directory, path).split(sep).some(isSkipped),
    );
    return [...new Set([...workingTree.list(directory), ...open])];
  }

  /** The query files directly in a folder. */
  listTopLevel(directory: string): string[] {
    const entries = existsSync(directory) ? readdirSync(directory, { withFileTypes: true }) : [];
    const saved = entries.flatMap((entry) =>
      entry.isFile() && !isSkipped(entry.name) ? [join(directory, entry.name)] : [],
    );
    const open = [...this.byPath.keys()].filter((path) => dirname(path) === directory);
    return [...new Set([...saved, ...open])].filter(isSquealFile);
  }

  versionsOf(paths: string[]): Map<string, number | undefined> {
    return new Map(paths.map((path) => [path, this.byPath.get(path)?.version]));
  }

  has(path: string): boolean {
    return this.byPath.has(path) || existsSync(path);
  }

  /** The nearest file of this name, in a folder or above it. */
  findUp(directory: string, name: string): string | undefined {
    if (this.has(join(directory, name))) return join(directory, name);
    return dirname(directory) === directory ? undefined : this.findUp(dirname(directory), name);
  }
}
