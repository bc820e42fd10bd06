import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, relative, resolve, sep } from "node:path";
import { type Diagnostic, errorAt, hasErrors } from "../../base/diagnostics.ts";
import {
  exists,
  isInside,
  isSkipped,
  type ProjectFiles,
  realPath,
  workingTree,
} from "../../base/files.ts";
import type { Config } from "../../config/config.ts";
import { findEngine } from "../../engines/index.ts";
import { splitStatements } from "../../language/statements.ts";
import { keyword } from "../../language/tokens.ts";
import type { Entry } from "../../model/whitelist/entry.ts";
import type { CachedAnalyser } from "../../project/cached-analyser.ts";
import type { Build } from "../../project/workspace.ts";
import { badRequest } from "../../server/errors.ts";
import { findQueryFiles } from "../../sources/files.ts";
import { type ProjectQuery, QueryReader } from "../../sources/queries.ts";

/** A query file that is not on disk. Its path is from the project's root. */
export interface Draft {
  path: string;
  text: string;
}

export interface CheckedDraft {
  queries: Build["queries"];
  diagnostics: Diagnostic[];
}

/** The nearest folder of a path that exists, with its links resolved. */
function findRealFolder(path: string): string {
  const folder = dirname(path);
  return exists(folder) ? realPath(folder) : findRealFolder(folder);
}

/** Throws unless a file there would be one of the project's query files. */
function resolveDraftPath(config: Config, written: string): string {
  const path = resolve(config.root, written);
  const isOwn =
    isInside(path, config.root) &&
    !relative(config.root, path).split(sep).some(isSkipped) &&
    !/\p{Cc}/u.test(written) &&
    isInside(findRealFolder(path), realPath(config.root));
  if (!isOwn || !path.endsWith(".squeal"))
    throw badRequest("Give a path inside the project that ends in .squeal.");
  return path;
}

/** Types come from the schema files, so the database must not come to differ from them. */
function findSchemaChange({ expansion }: ProjectQuery): Diagnostic | undefined {
  const verbs = splitStatements(expansion.body).map(({ tokens: [verb] }) => verb);
  const verb = verbs.find((one) => /^(create|alter|drop)$/.test(keyword(one)));
  const hint = "Put it in a migration, which squeal migrate new NAME starts.";
  return (
    verb && errorAt(verb, "session-statement", "The scratch pad does not change the schema.", hint)
  );
}

/** Compiles what is typed in the console as if it were a file of the project, fragments and all. */
export class ScratchPad {
  /** Those of the last draft, which the console may run. They are in no whitelist. */
  entries: Entry[] = [];
  private readonly reader = new QueryReader();

  async check(draft: Draft, build: Build, analyser: CachedAnalyser): Promise<CheckedDraft> {
    const { config } = build;
    const path = resolveDraftPath(config, draft.path);
    const files: ProjectFiles = {
      ...workingTree,
      read: (one) => (one === path ? Buffer.from(draft.text) : workingTree.read(one)),
    };
    const paths = [...new Set([...findQueryFiles(config, build.projectFiles), path])];
    const ofAll: Diagnostic[] = [];
    const sources = this.reader.read(files, paths, findEngine(config).dialect, ofAll);
    const checked: CheckedDraft = {
      queries: [],
      diagnostics: ofAll.filter(({ span }) => span.source.path === path),
    };
    for (const source of sources.filter((one) => one.path === path)) {
      const change = findSchemaChange(source);
      if (change) {
        checked.diagnostics.push(change);
        continue;
      }
      const { query, diagnostics } = await analyser.compile(source);
      checked.diagnostics.push(...diagnostics);
      if (query) checked.queries.push({ ...source, query });
    }
    this.entries = checked.queries.map(({ query }) => query.entry);
    return checked;
  }

  /** Never replaces a file. */
  async save(draft: Draft, build: Build, analyser: CachedAnalyser): Promise<void> {
    const path = resolveDraftPath(build.config, draft.path);
    if (findQueryFiles(build.config, [path]).length === 0)
      throw badRequest(`"queries" in the config does not select ${draft.path}.`);
    const { queries, diagnostics } = await this.check(draft, build, analyser);
    if (hasErrors(diagnostics) || queries.length === 0)
      throw badRequest("Only a query with no errors can be saved.");
    mkdirSync(dirname(path), { recursive: true });
    try {
      writeFileSync(path, `${draft.text.trimEnd()}\n`, { flag: "wx" });
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "EEXIST") throw error;
      throw badRequest(`${draft.path} exists already. Choose another name.`);
    }
  }
}
