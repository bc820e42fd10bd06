import { basename, dirname } from "node:path";
import { Failure } from "../base/diagnostics.ts";
import type { TextRow } from "../database/migrator.ts";
import { plainVersion } from "../schema/flyway.ts";
import type { Migration } from "../schema/history.ts";
import { compareNaturally } from "../schema/order.ts";
import { isLeftOut } from "../schema/splitter.ts";

// How to read the history tables of other migration tools.

export interface History {
  hasApplied(file: Migration): boolean;
  /** A migration that the tool began and did not finish. */
  unfinished?: string | null;
  /**
   * The table has only the latest version, so it would seem to fit any folder with small numbers.
   */
  isOneNumber?: boolean;
}

export interface HistoryFormat {
  tool: string;
  /** Where the columns alone do not tell it from an application's table. */
  table?: RegExp;
  columns: string[];
  read(rows: TextRow[], liquibaseName: string): History;
}

const isTrue = (value: string | null | undefined): boolean => value === "true" || value === "1";
const sortedBy = (rows: TextRow[], column: string): TextRow[] =>
  rows.toSorted((a, b) => compareNaturally(a[column] ?? "", b[column] ?? ""));
const values = (rows: TextRow[], column: string): string[] =>
  rows.flatMap((row) => row[column] ?? []);
const stem = (name: string): string =>
  basename(/[\\/](up|migration)\.sql$/i.test(name) ? dirname(name) : name).replace(
    /([-._]up)?\.(sql|[cm]?[jt]s)$/i,
    "",
  );

/** Tools record a version, or a name with or without its ending. */
function listed(entries: string[]): History["hasApplied"] {
  const known = new Set(
    entries.map((entry) =>
      /^[\d._-]+$/.test(entry) ? plainVersion(entry.replaceAll("-", "")) : stem(entry),
    ),
  );
  return ({ name, version }) =>
    known.has(stem(name)) || (version !== undefined && known.has(plainVersion(version)));
}

function upTo(last: string | undefined): History["hasApplied"] {
  return ({ version }) =>
    version !== undefined &&
    last !== undefined &&
    !last.startsWith("-") &&
    compareNaturally(plainVersion(version), plainVersion(last)) <= 0;
}

/** For tools that add a row for each step, up or down: the last row of each version. */
const latest = (rows: TextRow[], key: string, order: string): TextRow[] => [
  ...new Map(sortedBy(rows, order).map((row) => [row[key], row])).values(),
];

const list = (
  tool: string,
  table: RegExp | undefined,
  column: string,
  ...others: string[]
): HistoryFormat => ({
  tool,
  table,
  columns: [column, ...others],
  read: (rows) => ({ hasApplied: listed(values(rows, column)) }),
});

/** Flyway's checksum is a CRC-32 of the lines, without their ends. */
const flywayChecksums = ({ text, written }: Migration): string[] =>
  [text, written?.text ?? text].map((one) => String(Bun.hash.crc32(one.replaceAll("\n", "")) | 0));

function readFlyway(rows: TextRow[]): History {
  const keyed = rows.map(
    (row): TextRow => ({ ...row, key: row.version ?? basename(row.script ?? "") }),
  );
  const current = latest(keyed, "key", "installed_rank");
  const done = current.filter(
    ({ success, type }) => isTrue(success) && !/^(UNDO|DELETE)/.test(type ?? ""),
  );
  const baseline = done.findLast(({ type }) => type?.includes("BASELINE"));
  const [isListed, isInBaseline] = [
    listed(values(done, "version")),
    upTo(baseline?.version ?? undefined),
  ];
  const hasApplied = (file: Migration): boolean => {
    if (file.replaces)
      return (
        done.some(({ script }) => basename(script ?? "") === basename(file.name)) ||
        isInBaseline(file)
      );
    if (!file.repeatable) return isListed(file) || isInBaseline(file);
    const row = done.find(({ key }) => key === basename(file.name));
    return (
      row !== undefined &&
      (row.checksum === null || flywayChecksums(file).includes(row.checksum ?? ""))
    );
  };
  return { hasApplied, unfinished: current.find(({ success }) => !isTrue(success))?.script };
}

/** Liquibase records each changeset, and Squeal only whole files. */
function readLiquibase(rows: TextRow[], database: string): History {
  const hasApplied = (file: Migration): boolean => {
    const own = rows.filter(({ filename }) => basename(filename ?? "") === basename(file.name));
    const isElsewhere = ({ filename }: TextRow): boolean =>
      !file.path
        .replaceAll("\\", "/")
        .endsWith(filename?.replace(/^classpath:\/?|^\.\//, "") ?? "");
    const changesets = [
      ...file.text.matchAll(/^\s*--\s*changeset\s+("[^"]+"|[^:\s]+):\s*("[^"]+"|\S+)(.*)/gim),
    ].flatMap(([, author = "", id = "", rest = ""]) =>
      isLeftOut(rest, database)
        ? []
        : { author: author.replaceAll('"', ""), id: id.replaceAll('"', "") },
    );
    if (changesets.length === 0) return own.some((row) => !isElsewhere(row));
    // Authors reuse ids from file to file. Only a file with a logical path is recorded under a name
    // not its own.
    const candidates = /logicalFilePath/i.test(file.text)
      ? rows
      : own.some((row) => !isElsewhere(row))
        ? own.filter((row) => !isElsewhere(row))
        : own;
    const missing = changesets.filter(
      ({ author, id }) => !candidates.some((row) => row.author === author && row.id === id),
    );
    if (missing.length === 0 || missing.length === changesets.length) return missing.length === 0;
    throw new Failure(
      `Liquibase has applied only a part of ${file.name}. Move ${missing[0]?.author}:${missing[0]?.id} and the changesets after it to a new file, or apply them with Liquibase first.`,
    );
  };
  return { hasApplied };
}

/** The first that fits a table is used. */
export const HISTORY_FORMATS: HistoryFormat[] = [
  {
    tool: "Flyway",
    columns: ["installed_rank", "version", "type", "script", "success"],
    read: readFlyway,
  },
  {
    tool: "Liquibase",
    table: /changelog/i,
    columns: ["id", "author", "filename"],
    read: readLiquibase,
  },
  {
    tool: "Prisma",
    columns: ["migration_name", "finished_at"],
    read: (rows) => {
      const kept = rows.filter((row) => !row.rolled_back_at);
      const unfinished = kept.find((row) => !row.finished_at)?.migration_name;
      return { hasApplied: listed(values(kept, "migration_name")), unfinished };
    },
  },
  {
    tool: "Drizzle",
    table: /migrations/,
    columns: ["hash", "created_at"],
    read: (rows) => ({
      hasApplied: ({ version, text }) =>
        rows.some(
          ({ created_at, hash }) => created_at === version || hash === Bun.SHA256.hash(text, "hex"),
        ),
    }),
  },
  {
    tool: "golang-migrate",
    columns: ["version", "dirty"],
    table: /migrat|schema|version/,
    read: (rows) => {
      const last = sortedBy(rows, "version").at(-1);
      return {
        hasApplied: upTo(last?.version ?? undefined),
        unfinished: isTrue(last?.dirty) ? last?.version : null,
        isOneNumber: true,
      };
    },
  },
  {
    tool: "goose",
    columns: ["id", "version_id", "is_applied"],
    read: (rows) => {
      const done = latest(rows, "version_id", "id").filter(
        (row) => isTrue(row.is_applied) && row.version_id !== "0",
      );
      return { hasApplied: listed(values(done, "version_id")) };
    },
  },
  {
    tool: "sqlx",
    table: /migrations/,
    columns: ["version", "success"],
    read: (rows) => ({
      hasApplied: listed(values(rows, "version")),
      unfinished: rows.find(({ success }) => !isTrue(success))?.version,
    }),
  },
  {
    tool: "Atlas",
    table: /revisions/,
    columns: ["version", "applied", "total"],
    read: (rows) => ({
      hasApplied: listed(values(rows, "version")),
      unfinished: rows.find(({ applied, total }) => applied !== total)?.version,
    }),
  },
  {
    tool: "Sqitch",
    table: /^changes$/,
    columns: ["change_id", "change", "project"],
    read: (rows) => {
      const turns = [...Map.groupBy(values(rows, "change"), (name) => name)].flatMap(
        ([name, all]) => all.map((_, index) => `${name} ${index + 1}`),
      );
      return { hasApplied: ({ version = "" }) => turns.includes(version) };
    },
  },
  {
    tool: "tern",
    table: /^schema_version$/,
    columns: ["version"],
    read: (rows) => ({
      hasApplied: upTo(values(sortedBy(rows, "version"), "version").at(-1)),
      isOneNumber: true,
    }),
  },
  list("Postgrator", /^schemaversion$/, "version"),
  list("Diesel", /^__diesel_schema_migrations$/, "version"),
  list("refinery", /^refinery_schema_history$/, "version"),
  list("yoyo", /^_yoyo_migration$/, "migration_id"),
  list("Graphile Migrate", /^migrations$/, "filename", "previous_hash"),
  list("node-pg-migrate", undefined, "name", "id", "run_on"),
  list("Play", /^play_evolutions$/, "id"),
  list("MyBatis", /^changelog$/, "id", "applied_at", "description"),
  list("sql-migrate", /migrations$/, "id", "applied_at"),
  // dbmate, Rails, Supabase and Pop; node-pg-migrate, Knex, db-migrate, Umzug and Kysely; Migratus
  // and Ragtime.
  list("a migration tool", /migration/i, "version"),
  list("a migration tool", /migration|^SequelizeMeta$/i, "name"),
  list("a migration tool", /migration/i, "filename"),
  list("a migration tool", /migration/i, "id"),
];
