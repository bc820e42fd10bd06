import { basename, join } from "node:path";
import { type ProjectFiles, readSource } from "../../base/files.ts";
import type { SourceFile } from "../../base/source-file.ts";
import type { Config } from "../../config/config.ts";
import { hasJob } from "../../config/jobs.ts";
import { BUILT_IN_SCOPES, ENQUEUE_SCOPE, isMark } from "../../language/built-in-scopes.ts";
import type { Dialect } from "../../language/dialect.ts";
import { unenforcedLimits } from "../../shapes/limits.ts";
import type { Shape } from "../../shapes/shape.ts";
import { type Entry, isStepReference, scopeLines, splitScopeLine } from "./entry.ts";
import { gainedFilters } from "./filter-counts.ts";
import { parseWhitelist } from "./read.ts";
import { findSqlHoles } from "./sql-holes.ts";

export const RELEASES_DIRECTORY = "releases";

/** A whitelist that was kept, so that clients built from it go on working. */
export interface Release {
  name: string;
  source: SourceFile;
  entries: Entry[];
}

export const releasePath = (root: string, name: string): string =>
  join(root, RELEASES_DIRECTORY, `${name}.whitelist`);

export function readReleases(root: string, files: ProjectFiles): Release[] {
  const paths = files
    .list(join(root, RELEASES_DIRECTORY))
    .filter((path) => path === releasePath(root, basename(path, ".whitelist")));
  return paths.sort().map((path) => {
    const source = readSource(files, path);
    const name = basename(path, ".whitelist");
    const remedy = `A kept release cannot be generated again. Restore the file from version control, or delete it to stop serving the clients of ${name}.`;
    return { name, source, entries: parseWhitelist(source, remedy) };
  });
}

const providedBy = ({ parameters = {} }: Entry): string[] =>
  Object.keys(parameters).filter((name) => parameters[name]?.provided);

function sentShapes({ parameters = {} }: Entry): Record<string, Shape> {
  const sent = Object.entries(parameters).filter(
    ([name, { provided }]) => !provided && !isStepReference(name),
  );
  return Object.fromEntries(sent.map(([name, { schema }]) => [name, schema]));
}

/** A fault in how the old SQL is composed already explains a filter that rows can pass by. */
function findFilterHoles(old: Entry, today: Entry, dialect: Dialect): string[] {
  const faults = findSqlHoles(old, today, dialect);
  if (faults.length > 0) return faults;
  const shared = providedBy(today).filter((name) => providedBy(old).includes(name));
  return gainedFilters(old, today, shared, dialect).map(
    (name) => `it has gained a filter on the provided variable ${name}`,
  );
}

/** The status that `@expectRows` answers with guards nothing. */
function hasGuard(entry: Entry, line: string): boolean {
  const guardOf = (one: string): string => one.replace(/^(expectRows\s.*?)\s+else\s.*/i, "$1");
  return scopeLines(entry).map(guardOf).includes(guardOf(line));
}

/** What today's queries of the same name guard against, and an old entry does not. */
export function findHoles(old: Entry, today: Map<string, Entry[]>, dialect: Dialect): string[] {
  const namesakes = today.get(old.name) ?? [];
  if (namesakes.some(({ hash }) => hash === old.hash)) return [];
  if (namesakes.length === 0) return ["the query is gone"];
  const holes = namesakes.flatMap((entry) => [
    ...scopeLines(entry).flatMap((line) =>
      line === "public" || hasGuard(old, line) ? [] : [`it has gained @${line}`],
    ),
    ...(scopeLines(old).includes("public") && !scopeLines(entry).includes("public")
      ? ["it is no longer @public"]
      : []),
    ...providedBy(entry).flatMap((name) =>
      providedBy(old).includes(name) ? [] : [`it has gained the provided variable ${name}`],
    ),
    ...findFilterHoles(old, entry, dialect),
    ...unenforcedLimits(sentShapes(old), sentShapes(entry)).map(
      (path) => `it has gained limits on ${path} that cannot be put on the old variables`,
    ),
  ]);
  return [...new Set(holes)];
}

/** What today's config lacks for an old entry. No decision to keep it can make up for these. */
function findObstacles(old: Entry, { settings, providedVariables }: Config): string[] {
  const uses = scopeLines(old).map(splitScopeLine);
  const enqueues = uses.filter((use) => isMark(ENQUEUE_SCOPE, use, settings));
  const scopes = uses.filter((use) => !enqueues.includes(use)).map(({ name }) => name);
  const sent = Object.keys(sentShapes(old));
  const madeFor = old.engine ?? "postgres";
  const isForeign = old.columns !== undefined && madeFor !== (settings.engine ?? "postgres");
  return [
    ...(isForeign ? [`it was made for ${madeFor}`] : []),
    ...scopes.flatMap((name) =>
      BUILT_IN_SCOPES.has(name) || Object.hasOwn(settings.scopes ?? {}, name)
        ? []
        : [`its scope @${name} is not in the config`],
    ),
    ...enqueues.flatMap(({ argument: job }) =>
      hasJob(settings, job) ? [] : [`the job of its @enqueue ${job} is not in the config`],
    ),
    ...sent.flatMap((name) =>
      providedVariables.has(name)
        ? [`its callers send ${name}, which is now a provided variable`]
        : [],
    ),
  ];
}

export interface KeptEntry {
  release: Release;
  entry: Entry;
  /** Why it must not be served. Empty if it may be. */
  objections: string[];
  /** Whether `squeal release --keep` would settle them. */
  keepable: boolean;
}

/** Judges every kept entry. `check` and `serve` must agree on this, so both ask here. */
export function judgeReleases(
  releases: Release[],
  current: Entry[],
  config: Config,
  dialect: Dialect,
): KeptEntry[] {
  const today = Map.groupBy(current, (entry) => entry.name);
  const hashes = new Set(current.map((entry) => entry.hash));
  return releases.flatMap((release) =>
    release.entries.map((entry) => {
      // Under whatever name, an entry that today's whitelist has is served anyway.
      if (hashes.has(entry.hash)) return { release, entry, objections: [], keepable: true };
      const obstacles = findObstacles(entry, config);
      const holes = findHoles(entry, today, dialect).filter(
        (hole) => !entry.keptDespite?.includes(hole),
      );
      return {
        release,
        entry,
        objections: [...holes, ...obstacles],
        keepable: obstacles.length === 0,
      };
    }),
  );
}
