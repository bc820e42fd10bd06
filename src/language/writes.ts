import { CLOSERS } from "./tidy.ts";
import { depthChange, isSignificant, keyword, type Token, wordsOf } from "./tokens.ts";

const MERGE_CONDITION = /^when (not )?matched (by \w+ )?(and)?/;

export interface Write {
  /** The UPDATE or DELETE keyword. */
  verb: Token;
  filtered: boolean;
  /** How many subqueries in its WHERE or USING have a WHERE of their own. */
  innerFilters: number;
  /** An UPDATE whose SET list has nothing in it. */
  empty: boolean;
}

function countInnerFilter(enclosing: (Write | undefined)[]): void {
  for (const write of enclosing)
    if (write && (write.filtered || keyword(write.verb) === "delete")) write.innerFilters++;
}

/**
 * Every UPDATE and DELETE in the text, in CTEs, ON CONFLICT and MERGE too. In MERGE, AND is the
 * filter.
 */
export function writesIn(allTokens: Token[]): Write[] {
  const tokens = allTokens.filter((token) => isSignificant(token) && token.kind !== "directive");
  const writes: Write[] = [];
  const openAtDepth: (Write | undefined)[] = [undefined];
  let mergeCondition = false;
  tokens.forEach((token, index) => {
    const word = keyword(token);
    const clause = word === "when" && MERGE_CONDITION.exec(wordsOf(tokens.slice(index, index + 6)));
    if (clause) mergeCondition = clause[3] !== undefined;
    const change = depthChange(token);
    const open = openAtDepth.at(-1);
    if (change > 0) openAtDepth.push(undefined);
    else if (change < 0) openAtDepth.splice(Math.max(1, openAtDepth.length - 1));
    else if (word === ";") openAtDepth.fill(undefined);
    else if (word === "where" && open) open.filtered = true;
    else if (word === "where") countInnerFilter(openAtDepth);
    else if (word === "set" && open)
      open.empty = CLOSERS.has(tokens[index + 1] ? keyword(tokens[index + 1]) : ";");
    else if (
      /^(update|delete)$/.test(word) &&
      !/^(for|key|\.|as)$/.test(keyword(tokens[index - 1]))
    ) {
      const filtered = mergeCondition && keyword(tokens[index - 1]) === "then";
      const write = { verb: token, filtered, innerFilters: 0, empty: false };
      writes.push(write);
      openAtDepth[openAtDepth.length - 1] = write;
    }
  });
  return writes;
}
