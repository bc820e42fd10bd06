import { basename, dirname, join, relative } from "node:path";
import type { Folder } from "./folder.ts";
import { leadingNumber } from "./order.ts";

const PLAIN_UNDO = "down|downs|downgrade|undo|rollback|rollbacks|revert";
/**
 * The others have more meanings, as in `reverse_geocode.sql`, and count only beside a file that
 * they would undo.
 */
const UNDO = `${PLAIN_UNDO}|reverse|backward|backwards|dn|prev|previous|unapply|uninstall|teardown`;
const FORWARD = "up|ups|upgrade|do|apply|deploy|forward|forwards|migrate|next|install|setup";
/**
 * `1_a.down.sql` (golang-migrate, sqlx), `down.sql` (Diesel), `1.undo.a.sql` (Postgrator),
 * `a.rollback.sql` (yoyo).
 */
const DOTTED = new RegExp(String.raw`(?:^|\.)(?:${UNDO})\.`, "i");
const FLYWAY_UNDO = /^U\d[\d._]*__/i;
/** `revert/a.sql` (Sqitch), `down/1_a.sql`. */
const UNDO_FOLDER = new RegExp(
  String.raw`(?:^|[\\/])_*(?:${PLAIN_UNDO})(?:[-_]?(?:scripts|migrations|sql))?[\\/]`,
  "i",
);
const UNDO_WORD = new RegExp(`^(?:${UNDO})$`);
const PLAIN_UNDO_WORD = new RegExp(`^(?:${PLAIN_UNDO})$`);
const DIRECTION = new RegExp(`^(?:${UNDO}|${FORWARD})$`);

const splitName = (path: string): string[] =>
  basename(path)
    .replace(/(?<=\p{Ll})(?=\p{Lu})|(?<=\d)(?=\p{L})/gu, " ")
    .toLowerCase()
    .split(/[^\p{L}\p{N}]+/u);

const hasWord = (path: string, word: RegExp): boolean =>
  splitName(path).some((one) => word.test(one));

/**
 * The same for `1-kite-up.sql`, `1-kite-down.sql` (db-migrate), `1_kite.sql` and
 * `rollback_1_kite.sql`.
 */
const pairKey = (path: string): string =>
  `${dirname(path)}/${splitName(path)
    .filter((word) => !DIRECTION.test(word))
    .join(" ")}`;

const numberKey = (path: string): string =>
  `${dirname(path)}/${leadingNumber(basename(path).replace(/^V/, ""))}`;

const onlyDrops = (text: string): boolean =>
  /^(?:\s*(?:drop|alter table \S+ drop)\b[^;]*(?:;|$))+\s*$/i.test(text.replace(/--.*/g, ""));

/**
 * Finds the files that undo others. One is "likely" if only a word in its name says so, or if it
 * only drops things and has a twin. A file with a number of its own, such as `7_revert_kite.sql`,
 * is a step forward like any other.
 */
export function findUndoFiles({ base, paths, read }: Folder): Map<string, "certain" | "likely"> {
  const forward = paths.filter((path) => !hasWord(path, UNDO_WORD));
  const [pairs, numbers] = [new Set(forward.map(pairKey)), new Set(forward.map(numberKey))];
  const twins = Map.groupBy(forward, (path) =>
    join(dirname(path), basename(path).replace(/\.[a-z]+\.sql$|\.sql$/i, "")),
  );
  const hasUpFiles = forward.some((path) => /[-_]up\.sql$/i.test(path));
  const judge = (path: string): "certain" | "likely" | undefined => {
    const name = basename(path);
    if (DOTTED.test(name) || FLYWAY_UNDO.test(name) || UNDO_FOLDER.test(relative(base, path)))
      return "certain";
    if (!hasWord(path, UNDO_WORD) || /[-_.](up|do)\.|^[RB][\d._]*__/i.test(name)) return undefined;
    if (pairs.has(pairKey(path)) || (hasUpFiles && /[-_]down\.sql$/i.test(name))) return "certain";
    const isSuspect = /^V?\d/i.test(name)
      ? numbers.has(numberKey(path))
      : hasWord(path, PLAIN_UNDO_WORD);
    return isSuspect ? "likely" : undefined;
  };
  const found = new Map<string, "certain" | "likely">();
  for (const some of twins.values().filter(({ length }) => length === 2)) {
    const dropping = some.filter(
      (path) => !/\.(up|do)\./i.test(basename(path)) && onlyDrops(read(path) ?? ""),
    );
    if (dropping.length === 1) found.set(dropping[0] as string, "likely");
  }
  for (const path of paths) {
    const verdict = judge(path);
    if (verdict) found.set(path, verdict);
  }
  return found;
}
