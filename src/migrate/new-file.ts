import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { Failure } from "../base/diagnostics.ts";
import { workingTree } from "../base/files.ts";
import type { Config } from "../config/config.ts";
import { schemaPatterns } from "../config/layout.ts";
import { findEngine } from "../engines/index.ts";
import type { Migration } from "../schema/history.ts";
import { leadingNumber } from "../schema/order.ts";
import { readMigrations } from "../schema/read.ts";

/** Continues the folder's own numbering, or uses the time where it has none or uses that. */
function nextNumber(last: string | undefined): string {
  const digits = /^V?(\d*)/.exec(last ?? "0000")?.[1] ?? "";
  const now = new Date().toISOString().replace(/\D/g, "");
  // A Unix time, or a date with a counter after it, goes on as it is.
  const isTime =
    digits === "" || digits.length >= 14 || /^\d{4}[-_.]\d\d[-_.]\d\d(?!\d)/.test(last ?? "");
  if (!isTime) return String(Number(digits) + 1).padStart(digits.length, "0");
  const width = Math.max(14, digits.length);
  const previous = leadingNumber(last?.replace(/^V/, "") ?? "") ?? "0";
  const [byClock, afterLast] = [
    BigInt(now.padEnd(width, "0").slice(0, width)),
    BigInt(previous.padEnd(width, "0").slice(0, width)) + 1n,
  ];
  return String(byClock > afterLast ? byClock : afterLast);
}

/** The next file's path in its folder, named as the folder's own tool expects. */
function nextName(folder: string, last: Migration | undefined, slug: string): string {
  const lastName = last?.path.slice(folder.length + 1);
  const number = nextNumber(last?.tool === "Flyway" ? basename(last.path) : lastName);
  switch (last?.tool) {
    case "Flyway":
      return `V${number}__${slug}.sql`;
    case "Diesel":
    case "Prisma":
      return join(`${number}_${slug}`, basename(last.path));
    case "golang-migrate":
      return `${number}_${slug}.up.sql`;
    case "Postgrator":
      return `${number}.do.${slug}.sql`;
    case "Drizzle":
    case "Sqitch":
    case "Liquibase":
      throw new Failure(
        `${last.tool} keeps its own list of this folder's files. Add the migration with ${last.tool}.`,
      );
    default:
      return `${number}_${slug}.sql`;
  }
}

/** Writes a migration that sorts after all the others, and returns its path. */
export function writeMigration(config: Config, name: string, text: string): string {
  const slug = name
    .toLowerCase()
    .replace(/\.sql$/, "")
    .replace(/[^\p{L}\p{N}]+/gu, "_")
    .replace(/^_|_$/g, "")
    .slice(0, 100);
  if (!slug) throw new Failure("A migration's name needs a letter or a digit.");
  const folder = schemaPatterns(config).findLast(({ base }) => !/\.sql$/i.test(base))?.base;
  const last =
    folder && existsSync(folder)
      ? readMigrations(config, workingTree, findEngine(config)).findLast(
          ({ path, repeatable }) => path.startsWith(folder) && !repeatable,
        )
      : undefined;
  if (
    !folder ||
    (!last && config.settings.schema === undefined && existsSync(join(config.root, "schema.sql")))
  ) {
    throw new Failure(
      'The schema is one file. To add migrations after it, set "schema": ["schema.sql", "migrations"] in the config.',
    );
  }
  const path = join(folder, nextName(folder, last, slug));
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text, { flag: "wx" });
  return path;
}
