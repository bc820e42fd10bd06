import {
  type Dirent,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { basename, dirname, join, resolve, sep } from "node:path";
import { Failure, fail, messageOf, startOf } from "./diagnostics.ts";
import { defineInput } from "./inputs.ts";
import { decodeText, type SourceFile, spanAt } from "./source-file.ts";

/** The project as it is on disk, or as it is staged in git. All paths are absolute. */
export interface ProjectFiles {
  /** Undefined if there is no such file. */
  read(path: string): Uint8Array | undefined;
  /** Every file below a folder, leaving out dependencies and hidden files. */
  list(directory: string): string[];
  /** Only for staged files: which of the paths git ignores. */
  findIgnored?(paths: string[]): Set<string>;
}

/** Marks a folder that `squeal build` wrote. */
export const BUILD_MANIFEST = "squeal.build.json";

export const isSkipped = (name: string): boolean => name.startsWith(".") || name === "node_modules";

function orMissing<T>(path: string, access: () => T): T | undefined {
  try {
    return access();
  } catch (error) {
    if (/^(ENOENT|ENOTDIR|EISDIR|ELOOP)$/.test((error as NodeJS.ErrnoException).code ?? ""))
      return undefined;
    throw new Failure(`Cannot read ${path}: ${messageOf(error)}`);
  }
}

function readDirectory(directory: string): Dirent[] {
  try {
    return readdirSync(directory, { withFileTypes: true });
  } catch (error) {
    // Such as a database's volume, owned by another user.
    if ((error as NodeJS.ErrnoException).code === "EACCES") return [];
    return orMissing(directory, () => readdirSync(directory, { withFileTypes: true })) ?? [];
  }
}

export const isInside = (path: string, directory: string): boolean =>
  join(path, sep).startsWith(join(directory, sep));

/** The path with its links resolved, or as it is if nothing is there. */
export const realPath = defineInput(
  "real path",
  (path) => orMissing(path, () => realpathSync(path)) ?? path,
);

export const exists = defineInput("exists", existsSync);

/**
 * Tells which links to folders lead somewhere new. Any other would give files twice, or lead in a
 * circle.
 */
export class LinkFollower {
  private readonly visited: string[];

  constructor(root: string) {
    this.visited = [realPath(root)];
  }

  follows(link: string): boolean {
    const target = realPath(link);
    const isListed = (root: string): boolean =>
      isInside(target, root) && !target.slice(root.length).split(sep).some(isSkipped);
    if (this.visited.some((root) => isListed(root) || isInside(root, target))) return false;
    this.visited.push(target);
    return true;
  }
}

function listDirectory(directory: string, links = new LinkFollower(directory)): string[] {
  return readDirectory(directory).flatMap((entry) => {
    const path = `${directory}${directory.endsWith(sep) ? "" : sep}${entry.name}`;
    if (isSkipped(entry.name)) return [];
    const kind = entry.isSymbolicLink() ? orMissing(path, () => statSync(path)) : entry;
    if (kind?.isDirectory())
      return entry.isDirectory() || links.follows(path) ? listDirectory(path, links) : [];
    // A link to nowhere is listed if it is named as a source, so that reading it says what is
    // wrong.
    return kind?.isFile() || (!kind && /\.(sql|squeal)$/i.test(path)) ? [path] : [];
  });
}

export const workingTree: ProjectFiles = {
  read: defineInput("file", (path) => orMissing(path, () => readFileSync(path))),
  list: defineInput("listing", (directory) => listDirectory(directory)),
};

/** For a file that need not exist, and whose damage is no error. */
export function readIfPresent(files: ProjectFiles, path: string): SourceFile | undefined {
  const bytes = files.read(path);
  return bytes && { path, text: decodeText(bytes).text };
}

export function readSource(files: ProjectFiles, path: string): SourceFile {
  const bytes =
    files.read(path) ??
    fail(startOf(path), "missing-file", "This file does not exist.", "Check its path.");
  const { text, damageAt } = decodeText(bytes);
  const source = { path, text };
  if (damageAt === undefined) return source;
  return fail(
    spanAt(source, damageAt),
    "bad-encoding",
    "This is not UTF-8 or UTF-16 text.",
    "Save the file as UTF-8.",
  );
}

export const toSlashes = (path: string): string => path.replaceAll(sep, "/");

/** Finds `schema.SQL` for `schema.sql`, as the file systems of many teammates would. */
const asSpeltOnDisk = defineInput("spelling", (path): string => {
  if (existsSync(path) || dirname(path) === path) return path;
  const parent = asSpeltOnDisk(dirname(path));
  const wanted = basename(path).toLowerCase();
  const match = readDirectory(parent).find(({ name }) => name.toLowerCase() === wanted);
  return join(parent, match?.name ?? basename(path));
});

/** A file, a folder or a glob, as written in the config. */
export class Pattern {
  /** The folder or file that holds everything it can match. */
  readonly base: string;
  readonly glob: Bun.Glob | undefined;
  private readonly extension: string;

  /** A folder stands for its files that end in `extension`. */
  constructor(root: string, text: string, extension: string) {
    const steps = text.replaceAll("\\", "/").split("/");
    const pathTo = (count: number): string =>
      asSpeltOnDisk(resolve(root, steps.slice(0, count).join("/")));
    // A folder such as `[id]` is a path before it is a glob.
    const wild = steps.findIndex(
      (step, index) => /[*?[{]/.test(step) && !exists(pathTo(index + 1)),
    );
    this.base = pathTo(wild === -1 ? steps.length : wild);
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
    if (!this.glob && files.read(this.base)) return [this.base];
    const all = files.list(this.base);
    // A build below the base holds copies of the project's files.
    const builds = all
      .filter((path) => path.endsWith(sep + BUILD_MANIFEST) && dirname(path) !== this.base)
      .map(dirname);
    return all.filter((path) => this.matches(path) && !builds.some((one) => isInside(path, one)));
  }
}

/**
 * Every file is written under a temporary name first, so that a full disk or a crash leaves none
 * half written.
 */
export function writeFiles(files: { path: string; text: string }[]): void {
  const staged = files.map(({ path, text }) => ({
    path,
    text,
    temporary: join(dirname(path), `.${basename(path)}.${process.pid}.tmp`),
  }));
  try {
    for (const { temporary, text } of staged) {
      mkdirSync(dirname(temporary), { recursive: true });
      writeFileSync(temporary, text);
    }
    for (const { temporary, path } of staged) renameSync(temporary, path);
  } catch (error) {
    for (const { temporary } of staged) rmSync(temporary, { force: true });
    throw new Failure(`Cannot write the generated files: ${messageOf(error)}`);
  }
}
