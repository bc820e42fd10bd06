import { type Dirent, readdirSync, readFileSync, statSync } from "node:fs";
import { join, resolve, sep } from "node:path";
import { Failure, fail, messageOf, startOf } from "./diagnostics.ts";
import { decodeText, type Source, spanAt } from "./source.ts";

/** The project as it is on disk, or as it is staged in git. All paths are absolute. */
export interface ProjectFiles {
  /** Undefined if there is no such file. */
  read(path: string): Uint8Array | undefined;
  /** Every file below a folder, leaving out dependencies and hidden files. */
  list(directory: string): string[];
}

export const isSkipped = (name: string): boolean => name.startsWith(".") || name === "node_modules";

function orMissing<T>(path: string, access: () => T): T | undefined {
  try {
    return access();
  } catch (error) {
    if (/^(ENOENT|ENOTDIR|EISDIR|ELOOP)$/.test((error as NodeJS.ErrnoException).code ?? "")) return undefined;
    throw new Failure(`Cannot read ${path}: ${messageOf(error)}`);
  }
}

function entriesOf(directory: string): Dirent[] {
  try {
    return readdirSync(directory, { withFileTypes: true });
  } catch (error) {
    // Such as a database's volume, owned by another user.
    if ((error as NodeJS.ErrnoException).code === "EACCES") return [];
    return orMissing(directory, () => readdirSync(directory, { withFileTypes: true })) ?? [];
  }
}

function listDirectory(directory: string): string[] {
  return entriesOf(directory).flatMap((entry) => {
    const path = `${directory}${directory.endsWith(sep) ? "" : sep}${entry.name}`;
    if (isSkipped(entry.name)) return [];
    if (entry.isDirectory()) return listDirectory(path);
    // A link to a folder is not followed: it could lead in a circle.
    return entry.isFile() || orMissing(path, () => statSync(path))?.isFile() ? [path] : [];
  });
}

export const workingTree: ProjectFiles = {
  read: (path) => orMissing(path, () => readFileSync(path)),
  list: listDirectory,
};

export function readSource(files: ProjectFiles, path: string): Source {
  const bytes = files.read(path) ?? fail(startOf(path), "missing-file", "This file does not exist.", "Check its path.");
  const { text, damageAt } = decodeText(bytes);
  const source = { path, text };
  if (damageAt === undefined) return source;
  return fail(spanAt(source, damageAt), "bad-encoding", "This is not UTF-8 or UTF-16 text.", "Save the file as UTF-8.");
}

export const toSlashes = (path: string): string => path.replaceAll(sep, "/");

/** A file, a folder or a glob, as written in the config. */
export class Pattern {
  /** The folder or file that holds everything it can match. */
  readonly base: string;
  private readonly glob: Bun.Glob | undefined;
  private readonly extension: string;

  /** A folder stands for its files that end in `extension`. */
  constructor(root: string, text: string, extension: string) {
    const steps = text.replaceAll("\\", "/").split("/");
    const wild = steps.findIndex((step) => /[*?[{]/.test(step));
    this.base = resolve(root, (wild === -1 ? steps : steps.slice(0, wild)).join("/"));
    this.glob = wild === -1 ? undefined : new Bun.Glob(steps.slice(wild).join("/").toLowerCase());
    this.extension = extension;
  }

  /** Case is ignored, as it is by the file systems that many teammates use. */
  matches(path: string): boolean {
    if (path === this.base) return !this.glob;
    if (!path.startsWith(join(this.base, sep))) return false;
    const rest = toSlashes(path.slice(join(this.base, sep).length)).toLowerCase();
    return this.glob ? this.glob.match(rest) : rest.endsWith(this.extension);
  }

  find(files: ProjectFiles): string[] {
    return !this.glob && files.read(this.base)
      ? [this.base]
      : files.list(this.base).filter((path) => this.matches(path));
  }
}
