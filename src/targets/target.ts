import type { Manifest } from "../config/manifest.ts";
import type { Settings } from "../config/settings.ts";
import type { Dialect } from "../language/dialect.ts";
import type { CompiledQuery } from "../model/compiled-query.ts";
import type { CompiledTable } from "../model/schema.ts";

export interface TargetQuery {
  query: CompiledQuery;
  /** The file that it is written in. */
  path: string;
  /** A file that is generated beside that one has this path, and then an ending such as `.ts`. */
  outputStem: string;
  /** The same, past any link to a folder. Imports are resolved from there. */
  realOutputStem: string;
}

/** All that a target knows of a project. Apart from `dialect`, it is plain data. */
export interface TargetProject {
  root: string;
  settings: Settings;
  queries: TargetQuery[];
  /** For a target whose driver spells placeholders in another way than a plan does. */
  dialect: Pick<Dialect, "mapPlaceholders">;
  /** Present if the config asks for the tables' types. */
  tables?: CompiledTable[];
  /** The package.json nearest to the config. */
  manifest: Manifest | undefined;
  /** That one, and those of the other packages that hold the project's files. */
  manifests: Manifest[];
}

export interface OutputFile {
  path: string;
  text: string;
  /** Any other file of this name does the same job, so one that is in the way is no conflict. */
  isReplaceable?: boolean;
}

/**
 * Writes code for one language or format. It reads and writes no file of the project.
 *
 * @example
 * export const names: Target = {
 *   generate: async ({ root, queries }) => [
 *     { path: join(root, "names.txt"), text: `${MARKER}\n${queries.map(nameOfQuery).join("\n")}` },
 *   ],
 *   findOwnPaths: () => [],
 * };
 */
export interface Target {
  generate(project: TargetProject): Promise<OutputFile[]>;
  /** Where it may have written before. A file there is removed if it is ours and no longer made. */
  findOwnPaths(project: TargetProject, projectFiles: string[]): string[];
  /** Whether it wrote a file that has the marker, where the marker alone does not prove that. */
  wrote?(file: { path: string; text: string }): boolean;
}
