import { basename, dirname } from "node:path";

const FLYWAY = /^([VRUB])(\d[\d._]*?)?__.*\.sql$/i;

/** Undo halves that have files of their own: golang-migrate, Diesel and Flyway. */
const isUndo = (name: string): boolean => /(?:^|\.)down\.sql$/i.test(name) || /^U\d[\d._]*__/.test(name);

/** Compares runs of digits by value and all else by code unit, so that every machine and locale agrees. */
export function compareNaturally(left: string, right: string): number {
  const key = (text: string): string =>
    text.replace(/\d+/g, (digits) => digits.padStart(32, "0")).replace(/[\\/]/g, "\0");
  const [a, b] = key(left) === key(right) ? [left, right] : [key(left), key(right)];
  return a < b ? -1 : Number(a > b);
}

function inFlywayOrder(paths: string[]): string[] {
  const files = paths.map((path) => {
    const [, prefix = "", version = ""] = FLYWAY.exec(basename(path)) ?? [];
    return { path, prefix: prefix.toUpperCase(), version: version.replaceAll("_", ".") };
  });
  files.sort((a, b) => compareNaturally(a.version, b.version) || compareNaturally(basename(a.path), basename(b.path)));
  // A baseline replaces every version up to its own. Repeatable migrations run last.
  const baseline = files.findLast((file) => file.prefix === "B");
  const later = files.filter(
    (file) => file.prefix === "V" && compareNaturally(file.version, baseline?.version ?? "") > 0,
  );
  return [...(baseline ? [baseline] : []), ...later, ...files.filter((file) => file.prefix === "R")].map(
    (file) => file.path,
  );
}

/** The files of one folder or glob that build the schema, in the order that their migration tool runs them. */
export function orderMigrations(paths: string[], drizzleTags: (directory: string) => string[] | undefined): string[] {
  const forward = paths.filter((path) => !isUndo(basename(path))).sort(compareNaturally);
  const isFlywayCallback = (path: string): boolean => /^(before|after)[A-Z]/.test(basename(path));
  const withoutCallbacks = forward.filter((path) => !isFlywayCallback(path));
  if (withoutCallbacks.length > 0 && withoutCallbacks.every((path) => FLYWAY.test(basename(path)))) {
    return inFlywayOrder(withoutCallbacks);
  }
  const tags = forward[0] === undefined ? undefined : drizzleTags(dirname(forward[0]));
  return tags?.flatMap((tag) => forward.filter((path) => basename(path) === `${tag}.sql`)) ?? forward;
}
