import { parseQueryFile } from "../language/query-file.ts";
import type { QuerySource } from "./source.ts";

/** A file that is all in Squeal's own language. */
const plainFiles: QuerySource = {
  extensions: [".squeal", ".sql"],
  findQueries: parseQueryFile,
  outputStem: (path) => path,
};

const SOURCES: QuerySource[] = [plainFiles];

export function findSource(path: string): QuerySource | undefined {
  const lowerCase = path.toLowerCase();
  return SOURCES.find(({ extensions }) => extensions.some((ending) => lowerCase.endsWith(ending)));
}
