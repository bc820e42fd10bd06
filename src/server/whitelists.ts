import { join } from "node:path";
import type { Config } from "../project/config.ts";
import { Failure } from "../project/diagnostics.ts";
import { readSource, workingTree } from "../project/files.ts";
import { type Entry, WHITELIST_FILE } from "../whitelist/entry.ts";
import { parseWhitelist } from "../whitelist/read.ts";
import type { ScopeRegistry } from "./scopes/registry.ts";
import { ServedQuery } from "./served-query.ts";

/** Two files may hold the same query under different names. */
const behaviourOf = ({ Scope, variables, kind, modifiers, columns, Query }: Entry): string =>
  JSON.stringify([Scope, kind, modifiers, columns ?? [Query, variables]]);

/** The queries to serve, by hash. */
export function loadQueries(config: Config, scopes: ScopeRegistry): Map<string, ServedQuery> {
  const path = join(config.root, WHITELIST_FILE);
  if (!workingTree.read(path)) throw new Failure(`There is no ${path}. Run squeal generate first.`);
  const queries = new Map<string, ServedQuery>();
  for (const entry of parseWhitelist(readSource(workingTree, path))) {
    const twin = queries.get(entry.hash)?.entry;
    if (twin && behaviourOf(twin) !== behaviourOf(entry))
      throw new Failure(`${path} has two different entries with the hash ${entry.hash}.`);
    if (!twin) queries.set(entry.hash, new ServedQuery(entry, config, scopes));
  }
  return queries;
}
