import type { Engine } from "../database/engine.ts";
import type { VariableState } from "../language/conditions.ts";
import { matchOccurrences } from "../language/occurrences.ts";
import type { Binding, RenderedSql } from "../language/render.ts";
import { type Statement, splitStatements } from "../language/statements.ts";
import { buildTemplate, select, type Template } from "../language/template.ts";
import { type Token, textOf, tokenize } from "../language/tokens.ts";
import { buildStatements } from "../language/variants.ts";
import { has } from "../model/compiled-query.ts";
import { internal, invalidVariables } from "../model/request-error.ts";
import { type Entry, type Parameter, WHITELIST_FILE } from "../model/whitelist/entry.ts";
import type { CheckedWrite } from "./one-trip-write.ts";
import type { RowEncoder } from "./values/rows.ts";

export interface PreparedStatement extends Statement {
  sql: RenderedSql;
  /** The executor makes it when the first result arrives. */
  encoder?: RowEncoder;
  /** For a write that has proved quick. It is null if only the server can make the checks. */
  checked?: CheckedWrite | null;
}

/** The statements of one variant, ready to send. */
export interface Plan {
  /** As `event.query` shows it. */
  text: string;
  statements: PreparedStatement[];
  /** A scope has put this SQL in the query's place. */
  rewritten: boolean;
  /** It is a single statement whose rows can be read in pieces. */
  canStream: boolean;
  /** For a single plain write: whether it returns rows. */
  writeKind: "rows" | "no rows" | undefined;
}

const MAX_REWRITES_KEPT = 64;

const printStatement = ({ step, tokens }: Statement): string =>
  `${step ? `${step.marker.text}\n` : ""}${textOf(tokens)};`;

/** One query's plans. Each is made at its first use, and kept. */
export class Plans {
  private readonly entry: Entry;
  private readonly parameters: ReadonlyMap<string, Parameter>;
  private readonly engine: Engine;
  /** By the variant's key. An UPDATE with nothing to set has no plan. */
  private readonly variants = new Map<string, Plan | undefined>();
  private readonly rewrites = new Map<string, Plan>();
  private template: Template | undefined;

  constructor(entry: Entry, parameters: ReadonlyMap<string, Parameter>, engine: Engine) {
    this.entry = entry;
    this.parameters = parameters;
    this.engine = engine;
  }

  /** The variant that the variables pick. Only text from the entry goes into it. */
  pick(stateOf: (name: string) => VariableState): Plan {
    const { entry, engine, parameters, variants } = this;
    this.template ??= buildTemplate(this.tokenize(entry.Query), engine.dialect, parameters);
    const only = this.template.dynamic ? undefined : variants.get("");
    if (only) return only;
    const selection = select(this.template, stateOf);
    if (!variants.has(selection.key)) {
      const statements = buildStatements(selection);
      variants.set(selection.key, statements && this.prepareVariant(statements));
    }
    const plan = variants.get(selection.key);
    if (plan) return plan;
    throw invalidVariables([{ path: "", message: "Expected at least one value to update" }]);
  }

  /** The keys of the variants that have been picked so far. */
  get picked(): string[] {
    return [...this.variants.keys()];
  }

  /** The plan for SQL that a scope has put in the query's place. */
  rewrite(text: string): Plan {
    const known = this.rewrites.get(text);
    if (known) return known;
    if (this.rewrites.size === MAX_REWRITES_KEPT) this.rewrites.clear();
    const tokens = matchOccurrences(this.tokenize(text), this.tokenize(this.entry.Query));
    const plan = this.prepare(text, splitStatements(tokens), true);
    this.rewrites.set(text, plan);
    return plan;
  }

  private tokenize(text: string): Token[] {
    return tokenize({ path: WHITELIST_FILE, text }, this.engine.dialect);
  }

  private prepareVariant(statements: Statement[]): Plan {
    const text = this.template?.dynamic
      ? statements.map(printStatement).join("\n")
      : this.entry.Query;
    return this.prepare(text, statements, false);
  }

  private prepare(text: string, statements: Statement[], rewritten: boolean): Plan {
    const rules = this.engine.statements;
    const [first, second] = statements;
    if (!first || (second && !has(this.entry, "transaction")))
      throw internal("a query without :transaction must be exactly one statement");
    const control = statements.find(({ tokens }) => rules.controlsSession(tokens));
    if (control) throw internal(`a query cannot use ${control.tokens[0].text.toUpperCase()}`);
    const prepared = statements.map((statement) => ({
      ...statement,
      sql: rules.render(statement.tokens, (name) => this.findBinding(name)),
    }));
    const canStream = !second && rules.canStream(first.tokens);
    const writeKind = second ? undefined : rules.findWriteKind(first.tokens);
    return { text, statements: prepared, rewritten, canStream, writeKind };
  }

  /** SQL that a scope wrote may use variables that the whitelist knows nothing of. */
  private findBinding(name: string): Binding {
    const parameter = this.parameters.get(name) ?? { schema: {} };
    return { ...parameter, list: parameter.schema.type === "array" };
  }
}
