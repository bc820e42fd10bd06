import { CLOSERS } from "./tidy.ts";
import { depthChange, isSignificant, keyword, type Token, wordsOf } from "./tokens.ts";

const MERGE_CONDITION = /^when (not )?matched (by \w+ )?(?<and>and)?/;

export interface Write {
  /** The UPDATE or DELETE keyword. */
  verb: Token;
  /** It has a WHERE, or in MERGE, an AND after MATCHED. */
  filtered: boolean;
  /** How many subqueries in its WHERE or USING have a WHERE of their own. */
  innerFilters: number;
  /** An UPDATE whose SET list has nothing in it. */
  empty: boolean;
}

/**
 * Words after which UPDATE or DELETE starts no write: `FOR UPDATE`, `FOR NO KEY UPDATE`,
 * `t.update`.
 */
const BEFORE_OTHER_USE = /^(for|key|\.|as)$/;

/** Counts a subquery's WHERE for each write in whose own WHERE or USING the subquery stands. */
function countInnerFilter(enclosing: (Write | undefined)[]): void {
  for (const write of enclosing)
    if (write && (write.filtered || keyword(write.verb) === "delete")) write.innerFilters++;
}

/** Whether the write at `index` is the action of a MERGE clause like `WHEN MATCHED AND a THEN`. */
function hasMergeCondition(tokens: Token[], index: number): boolean {
  if (keyword(tokens[index - 1]) !== "then") return false;
  for (let at = index - 1; at >= 0; at--) {
    if (keyword(tokens[at]) !== "when") continue;
    const clause = MERGE_CONDITION.exec(wordsOf(tokens.slice(at, at + 6)));
    if (clause) return clause.groups?.and !== undefined;
  }
  return false;
}

/** Every UPDATE and DELETE in the text, in CTEs, ON CONFLICT and MERGE too. */
export function findWritesInText(allTokens: Token[]): Write[] {
  const tokens = allTokens.filter((token) => isSignificant(token) && token.kind !== "directive");
  const writes: Write[] = [];
  /** For each level of brackets that is open, the write that has begun at that level. */
  const levels: (Write | undefined)[] = [undefined];
  for (const [index, token] of tokens.entries()) {
    if (depthChange(token) > 0) levels.push(undefined);
    if (depthChange(token) < 0 && levels.length > 1) levels.pop();
    const current = levels.at(-1);
    switch (keyword(token)) {
      case ";":
        levels.fill(undefined);
        break;
      case "where":
        if (current) current.filtered = true;
        else countInnerFilter(levels);
        break;
      case "set": {
        const next = tokens[index + 1];
        if (current) current.empty = !next || CLOSERS.has(keyword(next));
        break;
      }
      case "update":
      case "delete": {
        if (BEFORE_OTHER_USE.test(keyword(tokens[index - 1]))) break;
        const filtered = hasMergeCondition(tokens, index);
        const write = { verb: token, filtered, innerFilters: 0, empty: false };
        writes.push(write);
        levels[levels.length - 1] = write;
      }
    }
  }
  return writes;
}
