import { offsetOfCharacter, type Span } from "../../../base/source-file.ts";
import {
  type Grammar,
  groupFragments as group,
} from "../../../database/analysis/group-fragments.ts";
import type { Expansion } from "../../../language/fragments.ts";
import type { Token } from "../../../language/tokens.ts";
import type { Variant } from "../../../language/variants.ts";
import type { Variables } from "../../../model/variable.ts";
import { dialect } from "../dialect/dialect.ts";
import { renderSql } from "../dialect/render.ts";
import { PostgresError } from "../errors.ts";
import type { AnalysisSession } from "./session.ts";
import { SYNTAX_ERROR } from "./sql-errors.ts";
import { analyseVariants } from "./statements.ts";
import { meanTheSame } from "./tree/compare.ts";
import { parseTree } from "./tree/parse.ts";

class PostgresGrammar implements Grammar {
  readonly dialect = dialect;
  readonly kinds = [
    { before: "SELECT CASE WHEN ", after: " THEN 1 END", standIn: " 0 " },
    { before: "(", after: ")", standIn: " (SELECT) " },
  ];
  private readonly session: AnalysisSession;
  private readonly variables: Variables;
  private readonly parsedLengths = new Map<string, number>();

  constructor(session: AnalysisSession, variables: Variables) {
    this.session = session;
    this.variables = variables;
  }

  render(tokens: Token[]): string {
    return renderSql(tokens, (name) => ({ type: "text", fields: this.variables.get(name)?.fields }))
      .text;
  }

  /**
   * Whether a statement can begin with this text. Only the grammar is asked, since the text is made
   * to end in an error. Postgres reads some words, such as the NOT of NOT IN, by the one after
   * them.
   */
  async parses(text: string, lookahead = ""): Promise<boolean> {
    const sql = `${text} ${lookahead} {`;
    if (!this.parsedLengths.has(sql)) {
      const error = await this.session.database.describe(sql).catch((thrown: unknown) => thrown);
      if (!(error instanceof PostgresError)) throw error;
      const { code, position } = error.fields;
      this.parsedLengths.set(
        sql,
        code === SYNTAX_ERROR && position ? offsetOfCharacter(sql, Number(position)) : 0,
      );
    }
    return (this.parsedLengths.get(sql) ?? 0) >= text.length;
  }

  /** Whether Postgres resolves each variant to the same tree. */
  async meanTheSame(plain: Variant[], grouped: Variant[]): Promise<boolean> {
    const { session, variables } = this;
    try {
      const { types, analysed } = await analyseVariants(session, grouped, variables);
      for (const [number, { statements }] of plain.entries()) {
        for (const [index, { tokens }] of statements.entries()) {
          const { tree = "" } = await session.database.describe(types.render(tokens).text);
          if (!meanTheSame(parseTree(tree), parseTree(analysed[number]?.[index]?.tree ?? "")))
            return false;
        }
      }
      return true;
    } catch (error) {
      if (error instanceof PostgresError) return false;
      throw error;
    }
  }
}

export function groupFragments(
  session: AnalysisSession,
  expansion: Expansion,
  variables: Variables,
  at: Span,
): Promise<Token[]> {
  return group(new PostgresGrammar(session, variables), expansion, variables, at);
}
