import { existsSync } from "node:fs";
import { Failure, fail, startOf } from "../../base/diagnostics.ts";
import { isInside } from "../../base/files.ts";
import type { Build } from "../../project/workspace.ts";

const TEST_FILE = /\.(squeal|sql)\.test\.ya?ml$/i;
const NAMING_HINT = "The cases for x.squeal go in x.squeal.test.yaml, inside the project.";

export const toQueryPath = (testPath: string): string => testPath.replace(TEST_FILE, ".$1");

/**
 * The test files to run, and the queries that they ought to cover. A query's file stands for its
 * test file.
 */
export function selectTests(
  build: Build,
  named: string[],
): { paths: string[]; queries: Build["queries"] } {
  const all = build.projectFiles.filter((path) => TEST_FILE.test(path));
  if (named.length === 0 && all.length === 0)
    throw new Failure(`There are no test files. ${NAMING_HINT}`);
  if (named.length === 0) return { paths: all, queries: build.queries };
  const paths = named.flatMap((one) => {
    const found = all.filter((path) => isInside(path, one) || toQueryPath(path) === one);
    if (found.length > 0) return found;
    const message = existsSync(one)
      ? "There is no test file of this project here."
      : "This file does not exist.";
    return fail(startOf(one), "missing-file", message, NAMING_HINT);
  });
  return {
    paths: [...new Set(paths)],
    queries: build.queries.filter(({ path }) =>
      named.some((one) => isInside(path, toQueryPath(one))),
    ),
  };
}
