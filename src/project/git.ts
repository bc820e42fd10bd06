import { realpathSync } from "node:fs";
import { dirname, join, relative, resolve, sep } from "node:path";
import { Failure } from "./diagnostics.ts";
import { isSkipped, type ProjectFiles, toSlashes, workingTree } from "./files.ts";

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

export function repositoryRoot(directory: string): string | undefined {
  // A hook may have GIT_DIR set, and then git takes any working directory for the top of the tree.
  for (let at = realpathSync(directory); ; at = dirname(at)) {
    if (workingTree.read(join(at, ".git")) || workingTree.read(join(at, ".git", "HEAD"))) return at;
    if (dirname(at) === at) return undefined;
  }
}

/** The project as the next commit will have it. */
export class StagedFiles implements ProjectFiles {
  private readonly top: string;
  private readonly staged: Set<string>;
  private readonly differing: Set<string>;

  constructor(directory: string) {
    const top = repositoryRoot(directory);
    if (!top || !git(top, ["rev-parse", "--git-dir"]))
      throw new Failure("--staged works only inside a git repository.");
    this.top = top;
    this.staged = this.paths(["ls-files", "-z", "--cached", "--recurse-submodules"]);
    this.differing = this.paths(["diff-files", "-z", "--name-only"]);
  }

  private paths(args: string[], input?: string): Set<string> {
    const names = git(this.top, args, input)?.toString().split("\0").filter(Boolean) ?? [];
    return new Set(names.map((name) => resolve(this.top, name)));
  }

  private isOutside(path: string): boolean {
    return !join(path, sep).startsWith(join(this.top, sep));
  }

  read(path: string): Uint8Array | undefined {
    if (this.isOutside(path)) return workingTree.read(path);
    if (!this.staged.has(path)) return undefined;
    if (!this.differing.has(path)) return workingTree.read(path);
    return git(this.top, ["cat-file", "blob", `:0:${toSlashes(relative(this.top, path))}`]);
  }

  list(directory: string): string[] {
    if (this.isOutside(directory)) return workingTree.list(directory);
    const prefix = join(directory, sep);
    return [...this.staged].filter(
      (path) => path.startsWith(prefix) && !path.slice(prefix.length).split(sep).some(isSkipped),
    );
  }

  /** A team may keep generated files out of git; those cannot be stale in a commit. */
  ignored(paths: string[]): Set<string> {
    const inside = paths.filter((path) => !this.isOutside(path));
    return this.paths(["check-ignore", "-z", "--stdin"], inside.map((path) => `${path}\0`).join(""));
  }
}
