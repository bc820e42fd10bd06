import { resolve } from "node:path";
import { camelCase } from "../../language/names.ts";
import type { Build } from "../../project/workspace.ts";

/** The queries that a name, a hash, a file or `FILE:NAME` stands for. */
export function findQueries(all: Build["queries"], wanted: string): Build["queries"] {
  const colon = wanted.lastIndexOf(":");
  const [file, name] = [
    colon > 0 ? resolve(wanted.slice(0, colon)) : undefined,
    wanted.slice(colon + 1),
  ];
  const inFile = all.filter(({ path }) => file === undefined || path === file);
  const tiers = [
    inFile.filter(({ query }) => query.entry.name === name),
    all.filter(({ query }) => query.entry.hash === wanted).slice(0, 1),
    all.filter(({ path }) => path === resolve(wanted)),
    inFile.filter(({ query }) => camelCase(query.entry.name) === camelCase(name)),
  ];
  return tiers.find((found) => found.length > 0) ?? [];
}
