import type { Config } from "../config/config.ts";
import { queryPatterns, schemaPatterns, seedPatterns } from "../config/layout.ts";
import { findSource } from "./index.ts";

/** The project's files that `queries` in the config selects, and that some source can read. */
export function findQueryFiles(config: Config, projectFiles: string[]): string[] {
  const included = queryPatterns(config, false);
  const excluded = queryPatterns(config, true);
  const schema = [...schemaPatterns(config), ...seedPatterns(config)];
  const isSchema = (path: string): boolean =>
    /\.sql$/i.test(path) && schema.some((pattern) => pattern.matches(path));
  const isSelected = (path: string): boolean =>
    included.some((pattern) => pattern.matches(path)) &&
    !excluded.some((pattern) => pattern.matches(path));
  return projectFiles.filter((path) => findSource(path) && isSelected(path) && !isSchema(path));
}
