import { basename, dirname, relative } from "node:path";
import { isInside } from "../base/files.ts";
import { inFlywayOrder, isFlywayCallback, isFlywayFile } from "./flyway.ts";
import type { Folder, FolderFile, Selection } from "./folder.ts";
import { hasUpMarker } from "./halves.ts";
import { leadingNumber } from "./order.ts";

// Most tools keep no list of their files. Their names tell which tool it is, and what it would run.

/** How a tool names its files. Others in the same folder mean nothing to it. */
interface Convention {
  tool: string;
  owns(path: string, folder: Folder): boolean;
  /** Each migration is a folder. */
  nested?: boolean;
  /** The sign is in the text, where anyone may have copied it, so most files must have it. */
  byText?: boolean;
}

const isNumbered = (path: string): boolean => /^\d/.test(basename(path));
const named =
  (pattern: RegExp) =>
  (path: string): boolean =>
    pattern.test(basename(path));

const CONVENTIONS: Convention[] = [
  { tool: "Diesel", nested: true, owns: named(/^up\.sql$/i) },
  { tool: "Prisma", nested: true, owns: named(/^migration\.sql$/i) },
  { tool: "golang-migrate", owns: named(/^\d.*\.up\.sql$/i) },
  { tool: "Postgrator", owns: named(/^\d+\.do\./i) },
  {
    tool: "Supabase",
    owns: (path) => isNumbered(path) && /[\\/]supabase[\\/]migrations$/.test(dirname(path)),
  },
  {
    tool: "tern",
    byText: true,
    owns: (path, { read }) =>
      isNumbered(path) && /- create above \/ drop below -/.test(read(path) ?? ""),
  },
  {
    tool: "goose or its like",
    byText: true,
    owns: (path, { read }) => isNumbered(path) && hasUpMarker(read(path) ?? ""),
  },
];

const ARCHIVE = /^_*(?:archived?|old|backups?|deprecated)[\\/]/i;
const SWITCHED_OFF = /^\s*shouldExecute\s*=\s*false/m;

export function readVersion(path: string): string | undefined {
  const isNested = /^(up|migration)\.sql$/i.test(basename(path));
  return leadingNumber(basename(isNested ? dirname(path) : path));
}

const withVersion = (path: string): FolderFile => ({ path, version: readVersion(path) });

const countDigits = (path: string): number => basename(path).search(/\D|$/);

/**
 * The files among a tool's own that it would not run. One with a number like theirs is kept, since
 * the first release of `squeal migrate new` wrote such files.
 */
function findStrays(paths: string[], owned: string[], { nested }: Convention): string[] {
  const migrations = owned.map((path) => (nested ? dirname(path) : path));
  const homes = [...new Set(migrations.map((path) => dirname(path)))];
  const widths = new Set(migrations.map(countDigits));
  const isLikeOwned = (path: string): boolean => {
    if (!homes.includes(dirname(path)) || !isNumbered(path)) return false;
    return !nested || widths.has(countDigits(path)) || /^\d{14}_/.test(basename(path));
  };
  const ownedSet = new Set(owned);
  return paths
    .filter((path) => homes.some((home) => isInside(path, home)))
    .filter((path) => !ownedSet.has(path) && !isLikeOwned(path));
}

/** yoyo runs a file after those in its `-- depends:` line. */
function sortByDependencies(paths: string[], { read }: Folder): string[] {
  const byId = new Map(paths.map((path) => [basename(path, ".sql"), path]));
  const [seen, ordered] = [new Set<string>(), new Set<string>()];
  const visit = (path: string | undefined): void => {
    if (path === undefined || seen.has(path)) return;
    seen.add(path);
    for (const id of /^--\s*depends:(.*)/m.exec(read(path) ?? "")?.[1]?.split(/[\s,]+/) ?? [])
      visit(byId.get(id));
    ordered.add(path);
  };
  paths.forEach(visit);
  return [...ordered];
}

function selectAsFlyway({ read }: Folder, paths: string[]): Selection | undefined {
  const owned = paths.filter(
    (path) => isFlywayFile(path) && !SWITCHED_OFF.test(read(`${path}.conf`) ?? ""),
  );
  const [first] = owned;
  if (first === undefined || owned.length < paths.filter(isNumbered).length) return undefined;
  const homes = [...new Set(owned.map((path) => dirname(path)))];
  const rest = paths.filter((path) => !owned.includes(path) && !isFlywayCallback(path));
  const strays = rest.filter((path) => homes.some((home) => isInside(path, home)));
  // A glob may reach files outside Flyway's folders. They keep their places before and after it.
  const outside = rest.filter((path) => !strays.includes(path)).map((path) => ({ path }));
  const before = outside.filter(({ path }) => paths.indexOf(path) < paths.indexOf(first));
  const files = [...before, ...inFlywayOrder(owned), ...outside.slice(before.length)];
  return { tool: "Flyway", files, strays };
}

function selectByConvention(folder: Folder, paths: string[]): Selection | undefined {
  for (const convention of CONVENTIONS) {
    const owned = paths.filter((path) => convention.owns(path, folder));
    if (owned.length === 0) continue;
    // An `up.sql` or `migration.sql` at the top is an ordinary file.
    if (convention.nested && owned.some((path) => dirname(path) === folder.base)) continue;
    if (convention.byText && owned.length * 2 <= paths.filter(isNumbered).length) continue;
    const strays = findStrays(paths, owned, convention);
    const files = paths.filter((path) => !strays.includes(path)).map(withVersion);
    return { tool: convention.tool, files, strays };
  }
  return undefined;
}

function selectAsPlainFiles(folder: Folder, paths: string[]): Selection {
  const strays = paths.filter((path) => ARCHIVE.test(relative(folder.base, path)));
  const kept = paths.filter((path) => !strays.includes(path));
  return { files: sortByDependencies(kept, folder).map(withVersion), strays };
}

/** `paths` are the folder's forward files, sorted by version. */
export function selectByNames(folder: Folder, paths: string[]): Selection {
  return (
    selectAsFlyway(folder, paths) ??
    selectByConvention(folder, paths) ??
    selectAsPlainFiles(folder, paths)
  );
}
