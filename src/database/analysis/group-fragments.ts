import { fail, Problem } from "../../base/diagnostics.ts";
import type { Span } from "../../base/source-file.ts";
import type { Dialect } from "../../language/dialect.ts";
import { findEdges } from "../../language/fragment-edges.ts";
import type { Expansion, Range } from "../../language/fragments.ts";
import { buildTemplate } from "../../language/template.ts";
import { isSignificant, keyword, synthesize, type Token, textOf } from "../../language/tokens.ts";
import type { Variant } from "../../language/variants.ts";
import { listQueryVariants, type Variables } from "../../model/variable.ts";

const MAX_RANGES = 500;

/** What an engine says of its own grammar. */
export interface Grammar {
  dialect: Dialect;
  /** What a fragment can be: the text around it in which it must parse, and the shortest thing of its kind. */
  kinds: { before: string; after: string; standIn: string }[];
  /** Where a bare parenthesis cannot group `inner`: longer text that can, and that ends in one. */
  findOpener?(before: Token[], inner: Token[], after: Token[]): string | undefined;
  /** Part of a statement as SQL, with any type for its variables. */
  render(tokens: Token[]): string;
  /** Whether a statement can begin with this text. `lookahead` is the token that follows it. */
  parses(text: string, lookahead?: string): Promise<boolean>;
  /** Whether each variant means the same with and without the parentheses. False if either is refused. */
  meanTheSame(plain: Variant[], grouped: Variant[]): Promise<boolean>;
}

type Group = Range & { opener?: string };

/** A parenthesis that is being tried out. Tidying copies tokens, so it carries a mark. */
type Trial = Token & { isTried?: boolean };

function withParentheses(dialect: Dialect, body: Token[], ranges: Group[], tried?: Range): Trial[] {
  const parentheses = (text: string, own: Group[], at: Token): Trial[] =>
    own.flatMap((range) =>
      synthesize(text === "(" ? (range.opener ?? text) : text, at, dialect).map((token) => ({
        ...token,
        isTried: range === tried,
      })),
    );
  const opening = Map.groupBy(ranges, ({ start }) => start);
  const closing = Map.groupBy(ranges, ({ end }) => end - 1);
  return body.flatMap((token, index) => [
    ...parentheses("(", opening.get(index) ?? [], token),
    token,
    ...parentheses(")", closing.get(index)?.toReversed() ?? [], token),
  ]);
}

class Grouping {
  private readonly grammar: Grammar;
  private readonly body: Token[];
  private readonly variables: Variables;
  private readonly at: Span;
  /** The parts of fragments that are one value or query, and stand where one can. */
  private readonly ranges: Group[] = [];

  constructor(grammar: Grammar, body: Token[], variables: Variables, at: Span) {
    this.grammar = grammar;
    this.body = body;
    this.variables = variables;
    this.at = at;
  }

  async group(fragments: Range[]): Promise<Token[]> {
    const edges = fragments.map((fragment) => findEdges(this.body, fragment));
    for (const [index, { whole, starts, ends }] of edges.entries()) {
      const later = edges.slice(index + 1).flatMap((other) => other.whole);
      if (await this.addFirstFit(whole, later)) continue;
      await this.addFirstFit(starts, later);
      await this.addFirstFit(ends, later);
    }
    if (this.ranges.length === 0) return this.body;
    const grouped = withParentheses(this.grammar.dialect, this.body, this.ranges);
    return (await this.meansTheSameAs(grouped)) ? this.body : grouped;
  }

  private listVariants(body: Token[]): Variant[] {
    const template = buildTemplate(body, this.grammar.dialect, this.variables);
    return listQueryVariants(template, this.variables, this.at);
  }

  private async addFirstFit(candidates: Range[], later: Range[]): Promise<boolean> {
    for (const range of candidates) {
      const { start, end } = range;
      if (this.ranges.some((other) => other.start === start && other.end === end)) return true;
      const crosses = this.ranges.some(
        (other) => other.start < start && start < other.end && other.end < end,
      );
      if (crosses) continue;
      // Text such as `{> a_is_b} = c` parses only once the fragments inside it have their
      // parentheses.
      const inside = later.filter((other) => start <= other.start && other.end <= end);
      const group =
        (await this.fit(range, [])) ??
        (inside.length > 0 ? await this.fit(range, inside) : undefined);
      if (!group) continue;
      this.ranges.push(group);
      if (this.ranges.length > MAX_RANGES)
        fail(
          this.at,
          "too-large",
          "This query has too many fragments.",
          "Include fewer, or put them in parentheses.",
        );
      return true;
    }
    return false;
  }

  /** The range as a group, if parentheses can stand around it in every variant. */
  private async fit(range: Range, inside: Range[]): Promise<Group | undefined> {
    const variants = this.listVariants(
      withParentheses(this.grammar.dialect, this.body, [...this.ranges, range, ...inside], range),
    );
    const places = new Map<string, [Token[], Token[], Token[]]>();
    for (const { tokens } of variants.flatMap((variant) => variant.statements)) {
      const isTried = (token: Trial): boolean => token.isTried === true;
      const [open, close] = [tokens.findIndex(isTried), tokens.findLastIndex(isTried)];
      if (open === -1) continue;
      if (open === close) return undefined;
      const [before, inner] = [tokens.slice(0, open), tokens.slice(open + 1, close)];
      const after = tokens.slice(close + 1).filter(isSignificant);
      const key = JSON.stringify([
        keyword(before.findLast(isSignificant)),
        textOf(inner),
        keyword(after[0]),
      ]);
      places.set(key, [before, inner, after]);
    }
    const openers = [...places.values()].map((place) => this.grammar.findOpener?.(...place));
    const opener = openers.find((one) => one !== undefined);
    if (opener) return { ...range, opener };
    for (const place of places.values()) if (!(await this.isOneOperand(...place))) return undefined;
    return range;
  }

  private async isOneOperand(before: Token[], inner: Token[], after: Token[]): Promise<boolean> {
    for (const kind of this.grammar.kinds) {
      const text = kind.before + this.grammar.render(inner) + kind.after;
      if (!(await this.grammar.parses(text))) continue;
      const [next, lookahead] = [
        this.grammar.render(after.slice(0, 1)) || ";",
        this.grammar.render(after.slice(1, 2)),
      ];
      if (await this.grammar.parses(this.grammar.render(before) + kind.standIn + next, lookahead))
        return true;
    }
    return false;
  }

  private async meansTheSameAs(grouped: Token[]): Promise<boolean> {
    try {
      return await this.grammar.meanTheSame(
        this.listVariants(this.body),
        this.listVariants(grouped),
      );
    } catch (error) {
      // The compiler reports the error, if the text with parentheses still has it.
      if (error instanceof Problem) return false;
      throw error;
    }
  }
}

/**
 * A query's body, in which each fragment keeps its meaning: `{> a_or_b} AND c` must not become
 * `a OR (b AND c)`. The engine's grammar says where parentheses can go. They are added only if its
 * tree shows that they matter, because they move the hash.
 */
export function groupFragments(
  grammar: Grammar,
  { body, bareFragments = [] }: Expansion,
  variables: Variables,
  at: Span,
): Promise<Token[]> {
  return new Grouping(grammar, body, variables, at).group(bareFragments);
}
