import { dirname, join, relative, sep } from "node:path";
import ignore, { type Ignore } from "ignore";
import { isInside, type ProjectFiles, readIfPresent, toSlashes } from "./files.ts";
import { repositoryRoot } from "./git.ts";

/**
 * What `.gitignore` files leave out of a project. It reads no one's own git settings, so every
 * machine agrees.
 */
export class GitIgnores {
  private readonly root: string;
  private readonly files: ProjectFiles;
  private readonly top: string;
  private readonly rules = new Map<string, Ignore | undefined>();
  private readonly directories = new Map<string, boolean>();

  constructor(root: string, files: ProjectFiles) {
    this.root = root;
    this.files = files;
    const top = repositoryRoot(root);
    this.top = top !== undefined && isInside(root, top) ? top : root;
  }

  private rulesIn(directory: string): Ignore | undefined {
    return this.rules.getOrInsertComputed(directory, () => {
      const file = readIfPresent(this.files, join(directory, ".gitignore"));
      const rules = file && ignore({ ignorecase: false }).add(file.text);
      // A project may itself lie in an ignored folder.
      const way = toSlashes(relative(directory, this.root));
      return way && !way.startsWith("..") && rules?.ignores(`${way}/`) ? undefined : rules;
    });
  }

  /** The nearest `.gitignore` that has a say decides. */
  private matches(path: string, suffix: string): boolean {
    for (let directory = dirname(path); ; directory = dirname(directory)) {
      const verdict = this.rulesIn(directory)?.test(toSlashes(relative(directory, path)) + suffix);
      if (verdict?.ignored || verdict?.unignored) return verdict.ignored;
      if (directory === this.top || directory === dirname(directory)) return false;
    }
  }

  hasDirectory(path: string): boolean {
    if (!path.startsWith(join(this.root, sep))) return false;
    const known = this.directories.get(path);
    const isIgnored = known ?? (this.hasDirectory(dirname(path)) || this.matches(path, "/"));
    this.directories.set(path, isIgnored);
    return isIgnored;
  }

  hasFile(path: string): boolean {
    return (
      path.startsWith(join(this.root, sep)) &&
      (this.hasDirectory(dirname(path)) || this.matches(path, ""))
    );
  }
}
