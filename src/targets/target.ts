import type { Diagnostic } from "../base/diagnostics.ts";
import type { JsonPath } from "../base/json-file.ts";
import type { Span } from "../base/source-file.ts";
import type { Manifest } from "../config/manifest.ts";
import type { EngineName, Settings } from "../config/settings.ts";
import type { Dialect } from "../language/dialect.ts";
import type { CarriedSchema } from "../model/carried-schema.ts";
import type { CompiledQuery } from "../model/compiled-query.ts";
import type { CompiledTable, EnumType } from "../model/schema.ts";

export interface TargetQuery {
  query: CompiledQuery;
  /** The file that it is written in. */
  path: string;
  /** Where a diagnostic about it points. */
  span: Span;
  /** A TypeScript file that is generated for that one has this path, and then an ending such as `.ts`. */
  outputStem: string;
  /** The same, past any link to a folder. Imports are resolved from there. */
  realOutputStem: string;
}

/** All that a target knows of a project. Apart from `dialect` and `locateSetting`, it is plain data. */
export interface TargetProject {
  root: string;
  /** The folder of the TypeScript files that all queries share, and the same past any link. */
  clientRoot: string;
  realClientRoot: string;
  settings: Settings;
  locateSetting(path: JsonPath): Span;
  queries: TargetQuery[];
  /** It picks the support code that runs `:server` queries. */
  engine: EngineName;
  /** Present if there are `:server` queries, and an app can carry this kind of database. */
  carriedSchema?: CarriedSchema;
  /** For a target whose driver spells placeholders in another way than a plan does. */
  dialect: Pick<Dialect, "mapPlaceholders">;
  /** Present if the config has `client.tables` or `client.columns`. */
  tables?: CompiledTable[];
  enums: EnumType[];
  /** The package.json nearest to `clientRoot`, or else to the config. */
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

/** Takes what a target cannot write. After an error, nothing is written. */
export type Report = (diagnostic: Diagnostic) => void;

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
  generate(project: TargetProject, report: Report): Promise<OutputFile[]>;
  /** Where it may have written before. A file there is removed if it is ours and no longer made. */
  findOwnPaths(project: TargetProject, projectFiles: string[]): string[];
  /** Whether it wrote a file that has the marker, where the marker alone does not prove that. */
  wrote?(file: { path: string; text: string }): boolean;
}
