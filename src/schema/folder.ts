import { basename, sep } from "node:path";
import { readVersion, selectByNames } from "./conventions.ts";
import { hasUpMarker } from "./halves.ts";
import { findJournal, type Journal } from "./journals.ts";
import { sortByVersion } from "./order.ts";
import { findUndoFiles } from "./undo-files.ts";

/** What one entry under `schema` in the config stands for. */
export interface Folder {
  base: string;
  /** The SQL files that it matches. */
  paths: string[];
  /** The files beside them that are not SQL. */
  others: string[];
  read(path: string): string | undefined;
  /** The project's database, as a file's name may have it. */
  nameInFiles: RegExp;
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

/** A folder's forward files, parted into those that its tool runs and those that it does not. */
export interface Selection {
  tool?: string;
  files: FolderFile[];
  strays: string[];
}

const VERSIONED = /^(?:[VR][\d._]*__|\d)/;
const NOT_SQL =
  /\.(?:go|java|kt|scala|clj|[cm]?[jt]s|py|rb|rs|exs|php|cs|fizz|edn|pgsql|psql|sql\.\w+(?<!conf|bak|orig))$/;
const NO_MIGRATION = /(?:_test|\.test|\.spec|\.d)\.\w+$|\.(?:down|undo)\./;
const FOR_DATABASE =
  /\.(postgres|mysql|mariadb|sqlite3?|cockroach|mssql)\.(?:autocommit\.)?up\.sql$/i;

/** Pop keeps a file for each database, and one with no database in its name for the rest. */
function withoutOtherDatabases(paths: string[], ownName: RegExp): string[] {
  const readDatabase = (path: string): string | undefined =>
    FOR_DATABASE.exec(path)?.[1]?.toLowerCase();
  const own = new Set(
    paths.filter((path) => ownName.test(readDatabase(path) ?? "")).map(readVersion),
  );
  return paths.filter((path) => {
    const database = readDatabase(path);
    if (database !== undefined) return ownName.test(database);
    return !(/\.up\.sql$/.test(path) && own.has(readVersion(path)));
  });
}

function selectByJournal(
  journal: Journal,
  all: string[],
  forward: string[],
): Selection | undefined {
  const files = journal.files.filter(({ path }) => all.includes(path));
  // A changelog that lists none of the SQL files may be about something else. Drizzle's never is.
  if (files.length === 0 && journal.tool !== "Drizzle") return undefined;
  const listed = new Set(files.map(({ path }) => path));
  // Sqitch's `verify/` holds checks, which nobody expects to run.
  const strays = forward.filter(
    (path) => !listed.has(path) && !path.includes(`${sep}verify${sep}`),
  );
  return { tool: journal.tool, files, strays };
}

function findCodeMigrations(others: string[], files: FolderFile[]): string[] {
  // db-migrate has a script beside each SQL file, which only runs that file.
  const versions = new Set(files.flatMap(({ version }) => version ?? []));
  const code = others.filter((path) => {
    const name = basename(path);
    if (!VERSIONED.test(name) || !NOT_SQL.test(name) || NO_MIGRATION.test(name)) return false;
    return !versions.has(readVersion(path) ?? "");
  });
  return sortByVersion(code);
}

/**
 * Decides which of a folder's files build the schema, and in which order, as its own tool would.
 */
export function planFolder(unsorted: Folder): FolderPlan {
  const paths = sortByVersion(unsorted.paths);
  const folder = { ...unsorted, paths };
  const undoes = findUndoFiles(folder);
  const forward = withoutOtherDatabases(
    paths.filter((path) => undoes.get(path) !== "certain"),
    folder.nameInFiles,
  );
  // A file that the config names, or that has an up marker, is meant to run whatever its name.
  const isVouchedFor = (path: string): boolean =>
    path === folder.base || hasUpMarker(folder.read(path) ?? "");
  const suspects = paths.filter((path) => undoes.get(path) === "likely" && !isVouchedFor(path));
  const unsuspected = forward.filter((path) => !suspects.includes(path));

  const journal = findJournal(folder);
  const { tool, files, strays } =
    (journal && selectByJournal(journal, paths, forward)) ?? selectByNames(folder, unsuspected);

  const doubtful: FolderPlan["doubtful"] = new Map(strays.map((path) => [path, "stray"]));
  for (const path of suspects)
    if (!files.some((file) => file.path === path)) doubtful.set(path, "undo");
  const notSql = [...findCodeMigrations(folder.others, files), ...(journal?.notSql ?? [])];
  return { tool, files, doubtful, notSql };
}
