import { realpathSync, statSync } from "node:fs";
import { dirname, join, relative, resolve, sep } from "node:path";
import { Failure } from "./diagnostics.ts";
import {
  isInside,
  isSkipped,
  LinkFollower,
  type ProjectFiles,
  realPath,
  toSlashes,
  workingTree,
} from "./files.ts";
import { defineInput } from "./inputs.ts";

/** Git's output, or undefined if it fails or is not installed. */
export function git(directory: string, args: string[], input?: string): Buffer | undefined {
  if (!Bun.which("git")) return undefined;
  const stdin = input === undefined ? "ignore" : Buffer.from(input);
  const { success, stdout } = Bun.spawnSync(["git", ...args], {
    cwd: directory,
    stdin,
    stderr: "ignore",
    env: process.env,
  });
  return success ? stdout : undefined;
}

export const repositoryRoot = defineInput("repository", (directory) => {
  // A hook may have GIT_DIR set, and then git takes any working directory for the top of the tree.
  for (let at = realpathSync(directory); ; at = dirname(at)) {
    if (workingTree.read(join(at, ".git")) || workingTree.read(join(at, ".git", "HEAD"))) return at;
    if (dirname(at) === at) return undefined;
  }
});

export const LINK_MODE = "120000";

/** The project as the next commit will have it. */
export class StagedFiles implements ProjectFiles {
  private readonly top: string;
  private readonly staged: Set<string>;
  private readonly links: Set<string>;
  private readonly differing: Set<string>;

  constructor(directory: string) {
    const top = repositoryRoot(directory);
    if (!top || !git(top, ["rev-parse", "--git-dir"]))
      throw new Failure("--staged works only inside a git repository.");
    this.top = top;
    const index =
      git(top, ["ls-files", "-z", "--stage", "--recurse-submodules"])?.toString().split("\0") ?? [];
    const pathsOf = (lines: string[]): Set<string> =>
      new Set(
        lines.filter(Boolean).map((line) => resolve(top, line.slice(line.indexOf("\t") + 1))),
      );
    this.staged = pathsOf(index);
    this.links = pathsOf(index.filter((line) => line.startsWith(LINK_MODE)));
    this.differing = this.paths(["diff-files", "-z", "--name-only"]);
  }

  /** The same files as inputs, so that a change elsewhere in the index is no change to them. */
  asInputs(): ProjectFiles {
    const findIgnored = defineInput("ignored by git", (paths) => [
      ...this.findIgnored(JSON.parse(paths)),
    ]);
    return {
      read: defineInput("staged file", (path) => this.read(path)),
      list: defineInput("staged listing", (directory) => this.list(directory)),
      findIgnored: (paths) => new Set(findIgnored(JSON.stringify(paths))),
    };
  }

  private paths(args: string[], input?: string): Set<string> {
    const names = git(this.top, args, input)?.toString().split("\0").filter(Boolean) ?? [];
    return new Set(names.map((name) => resolve(this.top, name)));
  }

  private isOutside(path: string): boolean {
    return !isInside(path, this.top);
  }

  read(path: string): Uint8Array | undefined {
    if (this.isOutside(path)) return workingTree.read(path);
    if (!this.staged.has(path))
      return this.isBehindLink(path) ? this.readThroughLink(path) : undefined;
    if (!this.differing.has(path)) return workingTree.read(path);
    return git(this.top, ["cat-file", "blob", `:0:${toSlashes(relative(this.top, path))}`]);
  }

  list(directory: string): string[] {
    if (this.isOutside(directory)) return workingTree.list(directory);
    const prefix = join(directory, sep);
    const own = [...this.staged].filter(
      (path) => path.startsWith(prefix) && !path.slice(prefix.length).split(sep).some(isSkipped),
    );
    const links = new LinkFollower(directory);
    const linked = this.isBehindLink(directory)
      ? [directory]
      : own.filter((path) => this.isFolderLink(path) && links.follows(path));
    return [
      ...own.filter((path) => !this.isFolderLink(path)),
      ...linked.flatMap((link) => this.listThroughLink(link)),
    ];
  }

  private isFolderLink(path: string): boolean {
    return (
      this.links.has(path) && statSync(path, { throwIfNoEntry: false })?.isDirectory() === true
    );
  }

  /** Git keeps a link to a folder, and none of the files behind it. */
  private isBehindLink(path: string): boolean {
    return [...this.links].some((link) => isInside(path, link)) && realPath(path) !== path;
  }

  private readThroughLink(path: string): Uint8Array | undefined {
    return this.read(realPath(path));
  }

  private listThroughLink(link: string): string[] {
    return workingTree
      .list(link)
      .filter((path) => this.isOutside(realPath(path)) || this.staged.has(realPath(path)));
  }

  /** A team may keep generated files out of git; those cannot be stale in a commit. */
  findIgnored(paths: string[]): Set<string> {
    const inside = paths.filter((path) => !this.isOutside(path));
    if (inside.length === 0) return new Set();
    return this.paths(
      ["check-ignore", "-z", "--stdin"],
      inside.map((path) => `${path}\0`).join(""),
    );
  }
}
