import type { Edge } from "./template.ts";
import { depthChange, isSignificant, keyword, type Token } from "./tokens.ts";

const CLAUSES = `from where group having window order limit offset fetch for returning union
  intersect except on do join inner cross natural full then when`.split(/\s+/);
export const CLOSERS = new Set([...CLAUSES, ")", "]", ";", "end"]);
const CONDITION_OPENERS = new Set(["where", "having", "on", "when", "("]);
const LIST_OPENERS = new Set([
  "select",
  "distinct",
  "set",
  "by",
  "returning",
  "from",
  "values",
  "(",
  "[",
  ",",
]);

/**
 * Two words that no list item starts with: the statement after a WITH list, or a window's frame.
 */
const AFTER_LIST =
  /^(select |insert into$|merge into$|delete from$|update (?!(as|from)$)\w|(rows|range|groups) (between|unbounded|current)$)/;

const isConnector = (word: string): boolean => word === "and" || word === "or";

/**
 * A group or clause that guards rows by a provided variable, and that its conditions have left
 * empty.
 */
interface EmptyGuard {
  /** Its `(`, WHERE or HAVING. */
  opener: Token;
  /** The condition's edge at which NULL goes in. */
  edge: Token;
}

/**
 * Removes what a left-out condition leaves dangling. Only text beside a condition's edge is ever
 * touched.
 */
class Tidier {
  readonly removed = new Set<Token>();
  readonly kept: Token[] = [];
  readonly emptyGuards: EmptyGuard[] = [];
  private readonly mayVanish: (opener: Token) => boolean;
  /** For each token, the edges of the conditions that follow it with nothing kept in between. */
  private readonly edgesAfter = new Map<Token | undefined, Edge[]>();
  private atEdge = false;

  constructor(mayVanish: (opener: Token) => boolean) {
    this.mayVanish = mayVanish;
  }

  edge(...edges: Edge[]): void {
    this.atEdge = true;
    this.edgesAfter.getOrInsert(this.kept.at(-1), []).push(...edges);
  }

  /**
   * Takes the next token, which is undefined at the end of the text. `after` is the one after it.
   */
  add(next: Token | undefined, after: Token | undefined): void {
    if (this.atEdge && !this.mendEdge(next, after)) {
      this.removed.add(next as Token);
      return;
    }
    if (next) this.kept.push(next);
    this.atEdge = false;
  }

  /** Drops the kept tokens that would dangle before `next`. Returns whether `next` itself stays. */
  private mendEdge(next: Token | undefined, after: Token | undefined): boolean {
    const word = keyword(next);
    // LEFT JOIN ends a clause, and left(…) does not.
    const startsJoin = /^(left|right)$/.test(word) && keyword(after) !== "(";
    const endsClause = !next || CLOSERS.has(word) || startsJoin;
    for (;;) {
      const last = keyword(this.kept.at(-1));
      // `WHERE AND b` becomes `WHERE b`.
      if (this.isRedundant(last, word)) return false;
      if (endsClause && /^(where|having)$/.test(last) && this.fillIfGuard()) return true;
      // `a AND ()` loses its brackets here, and its AND at the next token.
      if (last === "(" && word === ")" && this.isEmptiedGroup()) {
        if (this.fillIfGuard()) return true;
        this.dropLast();
        if (keyword(this.kept.at(-1)) === "filter") this.dropLast();
        return false;
      }
      // `WHERE a AND ORDER BY b` becomes `WHERE a ORDER BY b`.
      const endsList = last === "," && AFTER_LIST.test(`${word} ${keyword(after)}`);
      if (!this.dangles(last, word, endsClause || endsList)) return true;
      if (last === "by") this.dropLast();
      this.dropLast();
    }
  }

  /**
   * Keeps the empty group or clause that has just been opened, if dropping it would drop a guard.
   */
  private fillIfGuard(): boolean {
    const opener = this.kept.at(-1);
    const isGroup = keyword(opener) === "(" || keyword(this.kept.at(-3)) === "filter";
    const edge = this.edgesAfter
      .get(opener)
      ?.find((one) => (isGroup ? one.mentionsProvided : one.needsIdentity));
    if (!opener || !edge || this.mayVanish(opener)) return false;
    this.emptyGuards.push({ opener, edge });
    this.kept.push(edge);
    return true;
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
    return (
      CONDITION_OPENERS.has(before) ||
      isConnector(before) ||
      before === "not" ||
      before === "filter"
    );
  }

  private dangles(last: string, next: string, closes: boolean): boolean {
    if (last === "not" || last === "and") return closes || isConnector(next);
    return closes && ["or", ",", "where", "having", "by"].includes(last);
  }

  private dropLast(): void {
    const last = this.kept.pop();
    if (last) this.removed.add(last);
    this.edge(...(this.edgesAfter.get(last) ?? []));
  }
}

/**
 * Copies the tokens. A word after a dot, as in `t.limit`, is a name, and must not be taken for a
 * keyword.
 */
function withNamesMarked(tokens: Token[]): Token[] {
  let isAfterDot = false;
  return tokens.map((token) => {
    const kind = isAfterDot && token.kind === "word" ? "quoted" : token.kind;
    if (isSignificant(token)) isAfterDot = keyword(token) === ".";
    return { ...token, kind };
  });
}

function runTidier(tokens: Token[], mayVanish: (opener: Token) => boolean): Tidier {
  const significant = tokens.filter((token) => isSignificant(token) && token.kind !== "step");
  const tidier = new Tidier(mayVanish);
  significant.forEach((token, index) => {
    if (token.kind === "directive") tidier.edge(token);
    else tidier.add(token, significant[index + 1]);
  });
  tidier.add(undefined, undefined);
  return tidier;
}

/**
 * Whether an empty group is a whole side of an OR, as in `a OR ()`. Dropping that one lets no more
 * rows through.
 */
function isSideOfOr(opener: Token, { kept, emptyGuards }: Tidier): boolean {
  // A filled group is three tokens: its brackets, and the edge between them.
  const start = kept.indexOf(opener);
  const before = keyword(kept[start - 1]);
  const after = kept[start + 3] ? keyword(kept[start + 3]) : ";";
  const isOtherSideAt = (index: number): boolean =>
    !emptyGuards.some((guard) => guard.opener === kept[index]);
  const standsAlone =
    (before === "or" || CONDITION_OPENERS.has(before)) && (after === "or" || CLOSERS.has(after));
  const hasOtherSide =
    (before === "or" && isOtherSideAt(start - 4)) || (after === "or" && isOtherSideAt(start + 4));
  return keyword(opener) === "(" && standsAlone && hasOtherSide;
}

export interface Tidied {
  /** One for each token that went in. Those that were removed have become spaces. */
  tokens: Token[];
  /**
   * Where each group or clause opens that holds NULL, because it guards rows and was left empty.
   */
  emptyGuards: Token[];
}

/**
 * An empty group vanishes, which is right for optional search filters. One that guards rows holds
 * NULL instead. NULL is what a comparison with a missing value gives, and unlike false, it matches
 * no row under NOT either.
 */
export function tidy(selected: Token[], { keepsGuards = true } = {}): Tidied {
  // A fragment used twice repeats its token objects, and each use is judged apart.
  const tokens = withNamesMarked(selected);
  const harmless = new Set<Token>();
  const mayVanish = (opener: Token): boolean => !keepsGuards || harmless.has(opener);
  let tidier = runTidier(tokens, mayVanish);
  for (;;) {
    const side = tidier.emptyGuards.find(({ opener }) => isSideOfOr(opener, tidier));
    if (!side) break;
    harmless.add(side.opener);
    tidier = runTidier(tokens, mayVanish);
  }
  const filled = new Set(tidier.emptyGuards.map(({ edge }) => edge));
  return {
    tokens: tokens.map((token, index) => {
      if (filled.has(token)) return { ...token, kind: "word", text: " NULL " };
      const isGone = token.kind === "directive" || tidier.removed.has(token);
      return isGone ? { ...token, kind: "space", text: " " } : { ...(selected[index] ?? token) };
    }),
    emptyGuards: tidier.emptyGuards.map(({ opener }) => opener),
  };
}
