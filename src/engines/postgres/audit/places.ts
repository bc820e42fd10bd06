import type { RenderedSql } from "../../../language/render.ts";
import { identifierOf, isSignificant, keyword, type Token } from "../../../language/tokens.ts";
import { collect, type TreeNode } from "../analysis/tree/node.ts";

const BEFORE_TABLE = /^(from|join|update|into|using|only|table|[,.(])$/;

/** Finds the parts of one statement in its entry's text. Each answer is an offset. */
export class Places {
  readonly start: number;
  private readonly tokens: Token[];
  private readonly rendered: RenderedSql;
  private readonly bytes: Buffer;

  constructor(tokens: [Token, ...Token[]], rendered: RenderedSql) {
    this.start = tokens[0].start;
    this.tokens = tokens.filter(isSignificant);
    this.rendered = rendered;
    this.bytes = Buffer.from(rendered.text);
  }

  /** Postgres counts bytes. */
  ofNode(node: TreeNode | undefined): number {
    const location = collect(node, (one) => one.int("location") >= 0)[0]?.int("location");
    if (location === undefined) return this.start;
    return (
      this.rendered.tokenAt(this.bytes.toString("utf8", 0, location).length)?.start ?? this.start
    );
  }

  /** The tree keeps no place for a table, so this is its first mention as one. */
  ofTable(qualifiedName: string): number {
    const isMention = (token: Token, index: number): boolean =>
      `.${qualifiedName}`.endsWith(`.${identifierOf(token)}`) &&
      BEFORE_TABLE.test(keyword(this.tokens[index - 1])) &&
      keyword(this.tokens[index + 1]) !== ".";
    return this.tokens.find(isMention)?.start ?? this.start;
  }
}
