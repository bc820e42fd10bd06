import {
  appendFileSync,
  chmodSync,
  existsSync,
  mkdirSync,
  readFileSync,
  renameSync,
  writeFileSync,
} from "node:fs";
import { basename, dirname, join, relative, resolve } from "node:path";
import { readTemplate } from "../base/assets.ts";
import { Failure } from "../base/diagnostics.ts";
import { toSlashes, workingTree } from "../base/files.ts";
import { git, repositoryRoot } from "../base/git.ts";
import { decodeText } from "../base/source-file.ts";
import { CONFIG_FILE } from "../config/file-name.ts";
import {
  CONFIG_SCHEMA_FILE,
  configJsonSchema,
  SCOPE_TYPES_FILE,
  scopeTypes,
} from "./editor-files.ts";
import type { Starter } from "./starters.ts";

const IGNORED = [".squeal/", ".env"];
const HOOK_MARKER = "# Installed by squeal init --hook.";

export interface Scaffolded {
  created: string[];
  kept: string[];
}

/** Adds the missing lines to .gitignore, in the file's own line ends. */
function ignoreLocalFiles(root: string, lines: string[]): void {
  const path = join(root, ".gitignore");
  const bytes = workingTree.read(path) ?? new Uint8Array();
  const { text } = decodeText(bytes);
  const present = text.split("\n").map((line) => line.trim().replace(/^\/|\/$/g, ""));
  const missing = lines.filter((line) => !present.includes(line.replace(/\/$/, "")));
  const added = `${text === "" || text.endsWith("\n") ? "" : "\n"}${missing.join("\n")}\n`;
  if (missing.length > 0)
    appendFileSync(path, bytes.includes(13) ? added.replaceAll("\n", "\r\n") : added);
}

/** For a project that has a config: only the files that editors read. */
async function listEditorFiles(root: string): Promise<Starter> {
  // `init` may have put the types where the project's `tsc` sees them.
  const hasTypes = workingTree
    .list(root)
    .some((path) => basename(path) === SCOPE_TYPES_FILE && dirname(path) !== root);
  return { files: new Map(hasTypes ? [] : [[SCOPE_TYPES_FILE, await scopeTypes()]]), ignored: [] };
}

/** A starter's files only work together, so a project that has a config gets none of them. */
export async function scaffold(root: string, starter: Starter): Promise<Scaffolded> {
  const configured = existsSync(join(root, CONFIG_FILE));
  const { files, ignored } = configured ? await listEditorFiles(root) : starter;
  files.set(CONFIG_SCHEMA_FILE, configJsonSchema());
  const result: Scaffolded = { created: [], kept: configured ? [CONFIG_FILE] : [] };
  // This comes first, so that no secret is ever in a file that git would add.
  ignoreLocalFiles(root, [...IGNORED, ...ignored]);
  for (const [name, text] of files) {
    const path = join(root, name);
    mkdirSync(dirname(path), { recursive: true });
    try {
      writeFileSync(path, text, { flag: "wx", mode: name === ".env" ? 0o600 : 0o666 });
      result.created.push(name);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "EEXIST") throw error;
      result.kept.push(name);
    }
  }
  return result;
}

const shellQuote = (text: string): string => `'${text.replaceAll("'", "'\\''")}'`;

/**
 * Installs the pre-commit hook and returns its path. A hook that is there already, in whatever
 * language, moves to pre-commit.before-squeal and still runs first.
 */
export async function installHook(root: string): Promise<string> {
  const top = repositoryRoot(root);
  const directory = top && git(top, ["rev-parse", "--git-path", "hooks"])?.toString().trim();
  if (!top || !directory) throw new Failure("--hook needs a git repository. Run git init first.");
  const config = shellQuote(toSlashes(relative(top, join(root, CONFIG_FILE))));
  const line = `run_squeal ${config} || exit\n`;
  // Husky's own hooks find the user's by their name, so they cannot be moved.
  if (/\.husky[\\/]_$/.test(directory)) {
    throw new Failure(
      `Husky runs this repository's hooks. Add this line to .husky/pre-commit: squeal check --staged --config ${config}`,
    );
  }
  const path = join(resolve(top, directory), "pre-commit");
  const existing = existsSync(path) ? readFileSync(path, "utf8") : undefined;
  if (existing?.includes(HOOK_MARKER)) {
    if (!existing.includes(line)) appendFileSync(path, line);
    return path;
  }
  const moved = `${path}.before-squeal`;
  if (existing !== undefined && existsSync(moved))
    throw new Failure(`Both ${path} and ${moved} exist. Merge them, then run this again.`);
  if (existing !== undefined) renameSync(path, moved);
  mkdirSync(dirname(path), { recursive: true });
  const script = (await readTemplate("pre-commit.sh")).replace("__SQUEAL__", () =>
    shellQuote(toSlashes(process.execPath)),
  );
  writeFileSync(path, script + line);
  chmodSync(path, 0o755);
  return path;
}
