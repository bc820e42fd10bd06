import { basename, dirname, relative } from "node:path";
import { leadingNumber } from "./order.ts";

const UNDO = "down|downs|downgrade|undo|rollback|rollbacks|revert|reverse|backward|backwards";
const FORWARD = "up|ups|upgrade|do|apply|deploy|forward|forwards|migrate";
/** `1_a.down.sql` (golang-migrate, sqlx), `down.sql` (Diesel), `1.undo.a.sql` (Postgrator), `a.rollback.sql` (yoyo). */
const DOTTED = new RegExp(String.raw`(?:^|\.)(?:${UNDO})\.`, "i");
const FLYWAY_UNDO = /^U\d[\d._]*__/i;
/** `revert/a.sql` (Sqitch), `down/1_a.sql`. */
const UNDO_FOLDER = new RegExp(String.raw`(?:^|[\\/])_*(?:${UNDO})(?:[-_]?(?:scripts|migrations|sql))?[\\/]`, "i");
const UNDO_WORD = new RegExp(`(?<![a-z])(?:${UNDO})(?![a-z])`, "i");
const DIRECTION = new RegExp(`^(?:${UNDO}|${FORWARD})$`);

/** The same for `1-kite-up.sql`, `1-kite-down.sql` (db-migrate), `1_kite.sql` and `rollback_1_kite.sql`. */
function pairKey(path: string): string {
  const words = basename(path)
    .toLowerCase()
    .split(/[^\p{L}\p{N}]+/u);
  return `${dirname(path)}/${words.filter((word) => !DIRECTION.test(word)).join(" ")}`;
}

/**
 * Finds the files that undo others. One is "likely" if only a word in its name says so. A file with a number of its own,
 * such as `7_revert_kite.sql`, is a step forward like any other.
 */
export function findUndoFiles(base: string, paths: string[]): Map<string, "certain" | "likely"> {
  const found = new Map<string, "certain" | "likely">();
  const forward = paths.filter((path) => !UNDO_WORD.test(basename(path)));
  const numberKey = (path: string): string => `${dirname(path)}/${leadingNumber(basename(path).replace(/^V/, ""))}`;
  const [pairs, numbers] = [new Set(forward.map(pairKey)), new Set(forward.map(numberKey))];
  const hasUpFiles = forward.some((path) => /[-_]up\.sql$/i.test(path));
  for (const path of paths) {
    const name = basename(path);
    if (DOTTED.test(name) || FLYWAY_UNDO.test(name) || UNDO_FOLDER.test(relative(base, path))) {
      found.set(path, "certain");
    } else if (!UNDO_WORD.test(name) || /[-_.](up|do)\.|^[RB][\d._]*__/i.test(name)) {
    } else if (pairs.has(pairKey(path)) || (hasUpFiles && /[-_]down\.sql$/i.test(name))) {
      found.set(path, "certain");
    } else if (!/^V?\d/i.test(name) || numbers.has(numberKey(path))) {
      found.set(path, "likely");
    }
  }
  return found;
}
