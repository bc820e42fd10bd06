import { realpathSync } from "node:fs";
import { dirname, join, relative, resolve, sep } from "node:path";
import { Failure } from "../../base/diagnostics.ts";
import { isSkipped, type ProjectFiles, workingTree } from "../../base/files.ts";
import { git, LINK_MODE, repositoryRoot } from "../../base/git.ts";

const MAX_LINKS = 8;

export class BadRef extends Failure {}

/** The project as a commit has it. Nothing is checked out. */
export class RefFiles implements ProjectFiles {
  readonly commit: string;
  private readonly root: string;
  private readonly realRoot: string;
  private readonly top: string;
  /** By real path. */
  private readonly blobs = new Map<string, { id: string; isLink: boolean }>();

  constructor(root: string, ref: string) {
    const top = repositoryRoot(root);
    if (!Bun.which("git")) throw new BadRef("--against needs git, which is not on the PATH.");
    if (!top) throw new BadRef("--against works only inside a git repository.");
    const verify = (name: string): string | undefined =>
      git(top, ["rev-parse", "--verify", "--quiet", "--end-of-options", name])?.toString().trim();
    const object = verify(ref);
    const commit = object && verify(`${object}^{commit}`);
    const listing = commit && git(top, ["ls-tree", "-r", "-z", "--full-tree", commit]);
    if (!commit || !listing) {
      const advice = "Name a branch, a tag or a commit. In a shallow clone, fetch it first.";
      throw new BadRef(`--against: git has no commit ${JSON.stringify(ref)}. ${advice}`);
    }
    [this.root, this.realRoot, this.top, this.commit] = [root, realpathSync(root), top, commit];
    for (const [, mode, id = "", name = ""] of listing
      .toString()
      .matchAll(/(\d+) blob (\w+)\t([^\0]+)\0/g))
      this.blobs.set(resolve(top, name), { id, isLink: mode === LINK_MODE });
  }

  /** The config may have been named through a link to its folder. */
  private real(path: string): string {
    return resolve(this.realRoot, relative(this.root, path));
  }

  private readReal(path: string, linksLeft: number): Uint8Array | undefined {
    if (relative(this.top, path).split(sep)[0] === "..") return workingTree.read(path);
    const blob = this.blobs.get(path);
    if (!blob) return undefined;
    const content = git(this.top, ["cat-file", "blob", blob.id]);
    if (!content)
      throw new Failure(`git cannot read ${relative(this.top, path)} at ${this.commit}.`);
    if (!blob.isLink) return content;
    return linksLeft > 0
      ? this.readReal(resolve(dirname(path), content.toString()), linksLeft - 1)
      : undefined;
  }

  read(path: string): Uint8Array | undefined {
    return this.readReal(this.real(path), MAX_LINKS);
  }

  list(directory: string): string[] {
    const prefix = join(this.real(directory), sep);
    if (!prefix.startsWith(join(this.top, sep))) return workingTree.list(directory);
    return [...this.blobs.keys()]
      .flatMap((path) => (path.startsWith(prefix) ? path.slice(prefix.length) : []))
      .flatMap((rest) => (rest.split(sep).some(isSkipped) ? [] : join(directory, rest)));
  }
}
