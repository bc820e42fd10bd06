import type { Diagnostic } from "../base/diagnostics.ts";
import type { SourceFile } from "../base/source-file.ts";
import type { Dialect } from "../language/dialect.ts";
import type { QuerySyntax } from "../language/query-file.ts";

/**
 * A kind of file that holds queries. Each span that it gives points into the file as it was
 * written, so that diagnostics land on the right line.
 *
 * @example
 * const markdown: QuerySource = {
 *   extensions: [".squeal.md"],
 *   findQueries: (file, dialect) => parseQueryFile(blankOutProse(file), dialect),
 *   outputStem: (path) => path.replace(/\.md$/i, ""),
 * };
 */
export interface QuerySource {
  /** In lower case. */
  extensions: string[];
  findQueries(
    file: SourceFile,
    dialect: Dialect,
  ): { queries: QuerySyntax[]; diagnostics: Diagnostic[] };
  /** A generated file has this path, and then its target's ending. */
  outputStem(path: string): string;
}
