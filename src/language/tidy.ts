import { depthChange, isSignificant, keyword, type Token, wordsOf } from "./tokens.ts";

const CLAUSES = [
  ...["from", "where", "group", "having", "window", "order", "limit", "offset", "fetch", "for", "returning"],
  ...["union", "intersect", "except", "on", "do", "join", "inner", "cross", "natural", "full", "then", "when"],
];
const CLOSERS = new Set([...CLAUSES, ")", "]", ";", "end"]);
const CONDITION_OPENERS = new Set(["where", "having", "on", "when", "("]);
const LIST_OPENERS = new Set(["select", "distinct", "set", "by", "returning", "from", "values", "(", "[", ","]);

/** Two words that no list item starts with: the statement after a WITH list, or a window's frame. */
const AFTER_LIST =
  /^(select |insert into$|merge into$|delete from$|update (?!(as|from)$)\w|(rows|range|groups) (between|unbounded|current)$)/;
const MERGE_CONDITION = /^when (not )?matched (by \w+ )?(and)?/;

const isConnector = (word: string): boolean => word === "and" || word === "or";

/** Removes what a left-out condition leaves dangling. Only text beside a condition's edge is ever touched. */
class Tidier {
  readonly removed = new Set<Token>();
  private readonly kept: Token[] = [];
  private atEdge = false;

  edge(): void {
    this.atEdge = true;
  }

  /** `next` is undefined at the end of the text; `after` tells LEFT JOIN from left(…). */
  add(next: Token | undefined, after: Token | undefined): void {
    const word = keyword(next);
    const closes = !next || CLOSERS.has(word) || (/^(left|right)$/.test(word) && keyword(after) !== "(");
    while (this.atEdge) {
      const last = keyword(this.kept.at(-1));
      if (next && this.isRedundant(last, word)) return void this.removed.add(next);
      if (next && last === "(" && word === ")" && this.isEmptiedGroup()) {
        this.dropLast();
        if (keyword(this.kept.at(-1)) === "filter") this.dropLast();
        return void this.removed.add(next);
      }
      if (!this.dangles(last, word, closes || (last === "," && AFTER_LIST.test(`${word} ${keyword(after)}`)))) break;
      if (last === "by") this.dropLast();
      this.dropLast();
    }
    if (next) this.kept.push(next);
    this.atEdge = false;
  }

  private isRedundant(last: string, next: string): boolean {
    if (next === ",") return LIST_OPENERS.has(last) || (last === ")" && this.endsDistinctOn());
    // Of two connectors that meet, OR stays: "a AND … OR c" and "a OR … AND c" both mean "a OR c".
    return isConnector(next) && (CONDITION_OPENERS.has(last) || last === "or" || last === next);
  }

  private endsDistinctOn(): boolean {
    let depth = 0;
    const start = this.kept.findLastIndex((token) => {
      depth += depthChange(token);
      return depth === 0;
    });
    return keyword(this.kept[start - 2]) === "distinct" && keyword(this.kept[start - 1]) === "on";
  }

  private isEmptiedGroup(): boolean {
    const before = keyword(this.kept.at(-2));
    return CONDITION_OPENERS.has(before) || isConnector(before) || before === "not" || before === "filter";
  }

  private dangles(last: string, next: string, closes: boolean): boolean {
    if (last === "not" || last === "and") return closes || isConnector(next);
    return closes && ["or", ",", "where", "having", "by"].includes(last);
  }

  private dropLast(): void {
    const last = this.kept.pop();
    if (last) this.removed.add(last);
  }
}

export function tidy(selected: Token[]): Token[] {
  // A fragment used twice repeats its token objects, and each use is judged apart.
  const tokens = selected.map((token) => ({ ...token }));
  const significant = tokens.filter((token) => isSignificant(token) && token.kind !== "step");
  const tidier = new Tidier();
  significant.forEach((token, index) => {
    if (token.kind === "directive") tidier.edge();
    else tidier.add(token, significant[index + 1]);
  });
  tidier.add(undefined, undefined);
  return tokens.map((token) =>
    token.kind === "directive" || tidier.removed.has(token) ? { ...token, kind: "space", text: " " } : token,
  );
}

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

/** Every UPDATE and DELETE in the text, in CTEs, ON CONFLICT and MERGE too. In MERGE, AND is the filter. */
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
    else if (word === "set" && open) open.empty = CLOSERS.has(tokens[index + 1] ? keyword(tokens[index + 1]) : ";");
    else if (/^(update|delete)$/.test(word) && !/^(for|key|\.|as)$/.test(keyword(tokens[index - 1]))) {
      const filtered = mergeCondition && keyword(tokens[index - 1]) === "then";
      const write = { verb: token, filtered, innerFilters: 0, empty: false };
      writes.push(write);
      openAtDepth[openAtDepth.length - 1] = write;
    }
  });
  return writes;
}
