import { basename, dirname, relative, sep } from "node:path";
import { isInside } from "../base/files.ts";
import { inFlywayOrder, isFlywayCallback, isFlywayFile } from "./flyway.ts";
import { hasUpMarker } from "./halves.ts";
import { findJournal } from "./journals.ts";
import { leadingNumber, sortByVersion } from "./order.ts";
import { findUndoFiles } from "./undo-files.ts";

/** What one entry under `schema` in the config stands for. */
export interface Folder {
  base: string;
  /** The SQL files that it matches. */
  paths: string[];
  /** The files beside them that are not SQL. */
  others: string[];
  read(path: string): string | undefined;
}

/** A file to run, with what its name or its tool says of it. */
export interface FolderFile {
  path: string;
  /** As its tool records it. */
  version?: string;
  /** It runs again whenever it changes. */
  repeatable?: boolean;
  /** A baseline is for new databases. Others take these files in its place. */
  replaces?: FolderFile[];
}

export interface FolderPlan {
  tool?: string;
  files: FolderFile[];
  /** SQL files that are not run, although someone might expect it. */
  doubtful: Map<string, "stray" | "undo">;
  /** Migrations in a language other than SQL. */
  notSql: string[];
}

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

const CODE_MIGRATION =
  /^(?:[VR][\d._]*__|\d).*(?<!_test|\.test|\.spec|\.d)\.(?:go|java|kt|scala|clj|[cm]?[jt]s|py|rb|rs|exs|php|cs|fizz|edn|pgsql|psql|sql\.\w+(?<!conf|bak|orig))$/;
const ARCHIVE = /^_*(?:archived?|old|backups?|deprecated)[\\/]/i;
const OTHER_DATABASE = /\.(?:mysql|mariadb|sqlite3?|cockroach|mssql)\.(?:autocommit\.)?up\.sql$/i;

function versionOf(path: string): string | undefined {
  const isNested = /^(up|migration)\.sql$/i.test(basename(path));
  return leadingNumber(basename(isNested ? dirname(path) : path));
}

/** Pop keeps a file for each database, and one with no database in its name for the rest. */
function forPostgres(paths: string[]): string[] {
  const own = new Set(paths.filter((path) => /\.postgres\./.test(basename(path))).map(versionOf));
  const isReplaced = (path: string): boolean =>
    /\.up\.sql$/.test(path) && !/\.postgres\./.test(basename(path)) && own.has(versionOf(path));
  return paths.filter((path) => !OTHER_DATABASE.test(path) && !isReplaced(path));
}

/**
 * A numbered file beside a tool's own is still run, if its number is like theirs:
 * `squeal migrate new` wrote such files.
 */
function findStrays(paths: string[], owned: string[], { nested }: Convention): string[] {
  const homes = new Set(owned.map((path) => (nested ? dirname(dirname(path)) : dirname(path))));
  const widths = new Set(
    owned.map((path) => /^\d*/.exec(basename(nested ? dirname(path) : path))?.[0].length),
  );
  const isLikeOwned = (path: string): boolean =>
    homes.has(dirname(path)) &&
    isNumbered(path) &&
    (!nested ||
      widths.has(/^\d*/.exec(basename(path))?.[0].length) ||
      /^\d{14}_/.test(basename(path)));
  const isAtHome = (path: string): boolean => homes.values().some((home) => isInside(path, home));
  const ownedSet = new Set(owned);
  return paths.filter((path) => !ownedSet.has(path) && isAtHome(path) && !isLikeOwned(path));
}

/** yoyo runs a file after those in its `-- depends:` line. */
function afterDependencies(paths: string[], { read }: Folder): string[] {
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

function planByNames(
  folder: Folder,
  paths: string[],
): { tool?: string; files: FolderFile[]; strays: string[] } {
  const flyway = paths.filter(
    (path) =>
      isFlywayFile(path) &&
      !/^\s*shouldExecute\s*=\s*false/m.test(folder.read(`${path}.conf`) ?? ""),
  );
  if (flyway.length > 0 && flyway.length >= paths.filter(isNumbered).length) {
    const homes = [...new Set(flyway.map((path) => dirname(path)))];
    const rest = paths.filter((path) => !flyway.includes(path) && !isFlywayCallback(path));
    const [strays, outside] = [true, false].map((wanted) =>
      rest.filter((path) => homes.some((home) => isInside(path, home)) === wanted),
    ) as [string[], string[]];
    // A glob may reach files outside Flyway's folders. They keep their places before and after it.
    const before = outside.filter((path) => paths.indexOf(path) < paths.indexOf(flyway[0] ?? ""));
    const after = outside.filter((path) => !before.includes(path));
    const plain = (some: string[]): FolderFile[] => some.map((path) => ({ path }));
    return {
      tool: "Flyway",
      files: [...plain(before), ...inFlywayOrder(flyway), ...plain(after)],
      strays,
    };
  }
  const describe = (path: string): FolderFile => ({ path, version: versionOf(path) });
  for (const convention of CONVENTIONS) {
    const owned = paths.filter((path) => convention.owns(path, folder));
    // A lone `up.sql` or `migration.sql` at the top is an ordinary file.
    if (
      owned.length === 0 ||
      (convention.nested && owned.some((path) => dirname(path) === folder.base))
    )
      continue;
    if (convention.byText && owned.length * 2 <= paths.filter(isNumbered).length) continue;
    const strays = findStrays(paths, owned, convention);
    return {
      tool: convention.tool,
      files: paths.filter((path) => !strays.includes(path)).map(describe),
      strays,
    };
  }
  const strays = paths.filter((path) => ARCHIVE.test(relative(folder.base, path)));
  return {
    files: afterDependencies(
      paths.filter((path) => !strays.includes(path)),
      folder,
    ).map(describe),
    strays,
  };
}

/**
 * Decides which of a folder's files build the schema, and in which order, as the folder's own tool
 * would.
 */
export function planFolder(folder: Folder): FolderPlan {
  const sorted = sortByVersion(folder.paths);
  const undoes = findUndoFiles({ ...folder, paths: sorted });
  const isVouchedFor = (path: string): boolean =>
    path === folder.base || hasUpMarker(folder.read(path) ?? "");
  const likely = sorted.filter((path) => undoes.get(path) === "likely" && !isVouchedFor(path));
  const forward = forPostgres(sorted.filter((path) => undoes.get(path) !== "certain"));
  const journal = findJournal({ ...folder, paths: sorted });
  const listed = journal?.files.filter(({ path }) => sorted.includes(path)) ?? [];
  const isChecked = (path: string): boolean => path.includes(`${sep}verify${sep}`);
  const { tool, files, strays } =
    journal && (listed.length > 0 || journal.tool === "Drizzle")
      ? {
          ...journal,
          files: listed,
          strays: forward.filter(
            (path) => !isChecked(path) && !listed.some((one) => one.path === path),
          ),
        }
      : planByNames(
          folder,
          forward.filter((path) => !likely.includes(path)),
        );
  const isRun = new Set(files.map(({ path }) => path));
  // db-migrate has a script beside each SQL file, which only runs that file.
  const versions = new Set(files.map(({ version }) => version));
  const code = folder.others.filter(
    (path) =>
      CODE_MIGRATION.test(basename(path)) &&
      !/\.(down|undo)\./.test(basename(path)) &&
      !(versionOf(path) && versions.has(versionOf(path))),
  );
  return {
    tool,
    files,
    doubtful: new Map([
      ...strays.map((path) => [path, "stray"] as const),
      ...likely.flatMap((path) => (isRun.has(path) ? [] : [[path, "undo"] as const])),
    ]),
    notSql: [...sortByVersion(code), ...(journal?.notSql ?? [])],
  };
}
