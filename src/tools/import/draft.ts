import { type Diagnostic, fail, warningAt } from "../../base/diagnostics.ts";
import type { Span } from "../../base/source-file.ts";
import type { Analysing } from "../../database/analyser.ts";
import type { Dialect } from "../../language/dialect.ts";
import type { Modifier } from "../../language/header.ts";
import { synthesize, type Token, variableName } from "../../language/tokens.ts";

/** The engine that queries are converted for. */
export type TargetEngine = Pick<Analysing, "dialect" | "reportsInsertId">;

export interface Parameter {
  name: string;
  span: Span;
  /** As a header writes it. Absent where the database is to infer it. */
  type?: string;
  /** The type to declare if the database cannot infer one. */
  fallbackType?: string;
  /** Absent where the source does not say, so that the column decides. */
  optional?: boolean;
  /** The source lets it fill `IN (…)` with any number of values. */
  list?: boolean;
  /** Its name is only its number, since the text shows no column that it meets. */
  nameless?: boolean;
  default?: string;
  doc?: string;
}

/** A row in brackets that stands for one row for each item of a list. */
export interface Repeat {
  list: Parameter;
  open: Token;
  close: Token;
  /** What stands for each field of an item. The key "" is for an item that is a plain value. */
  fields: Map<string, Parameter>;
}

/**
 * A string with placeholders in it. A variable takes its place until the database has said which
 * type it must have.
 */
export interface Concatenation {
  standIn: Parameter;
  tokens: Token[];
}

export function refuse(at: Span, message: string, hint: string): never {
  return fail(at, "import-unsupported", message, hint);
}

export function uniqueName(wanted: string, isTaken: (name: string) => boolean): string {
  let name = wanted;
  for (let count = 2; isTaken(name); count++) name = `${wanted}_${count}`;
  return name;
}

function plainName(written: string): string {
  const name = written.replace(/[^\p{L}\p{N}_]+/gu, "_");
  return /^[\p{L}_]/u.test(name) && name !== "__proto__" ? name : `arg${name}`;
}

/**
 * One query on its way from another tool's syntax to Squeal's. Its tokens keep their places in the
 * source file.
 */
export class Draft {
  name: string;
  readonly span: Span;
  readonly dialect: Dialect;
  readonly reportsInsertId: boolean;
  /** The comments that stand above its name. */
  above: Token[] = [];
  body: Token[] = [];
  modifiers: Modifier[] = [];
  /** By what the source calls them. */
  readonly parameters = new Map<string, Parameter>();
  repeats: Repeat[] = [];
  concatenations: Concatenation[] = [];
  /** The first token of each `table.*` that is to become an object in the result. */
  embeds: Token[] = [];
  readonly notes: Diagnostic[] = [];
  private readonly provided: ReadonlySet<string>;

  constructor(name: string, span: Span, provided: ReadonlySet<string>, engine: TargetEngine) {
    this.dialect = engine.dialect;
    this.reportsInsertId = engine.reportsInsertId === true;
    this.name = name;
    this.span = span;
    this.provided = provided;
  }

  /** The parameter that the source calls `key`, which is declared at its first mention. */
  parameter(key: string, span: Span, written = key): Parameter {
    const known = this.parameters.get(key);
    if (known) return known;
    const wanted = plainName(written);
    const isTaken = (name: string): boolean =>
      this.provided.has(name) || this.named(name) !== undefined;
    const parameter = {
      name: uniqueName(this.provided.has(wanted) ? `${wanted}_arg` : wanted, isTaken),
      span,
    };
    if (this.provided.has(wanted)) {
      const message = `"${wanted}" is a provided variable in this project, so the parameter is now "${parameter.name}".`;
      this.note(
        span,
        message,
        `If a scope should supply it, write {${wanted}} and remove the declaration.`,
      );
    }
    this.parameters.set(key, parameter);
    return parameter;
  }

  rename(parameter: Parameter, written: string): void {
    const { name } = this.parameter(`renamed ${parameter.name}`, parameter.span, written);
    this.parameters.delete(`renamed ${parameter.name}`);
    this.body = this.body.flatMap((token) =>
      isUseOf(parameter, token) ? this.synthesize(`{${name}}`, token) : [token],
    );
    parameter.name = name;
  }

  /** Tokens for new SQL, whose errors are reported at `origin`. */
  synthesize(sql: string, origin: Span): Token[] {
    return synthesize(sql, origin, this.dialect);
  }

  variableFor({ name }: Parameter, origin: Span): Token[] {
    return this.synthesize(`{${name}}`, origin);
  }

  named(name: string): Parameter | undefined {
    return [...this.parameters.values()].find((parameter) => parameter.name === name);
  }

  /** Tells the user of a change that callers will notice. */
  note(span: Span, message: string, hint: string): void {
    this.notes.push(warningAt(span, "import-changed", message, hint));
  }

  replace(first: Token, last: Token, tokens: Token[]): void {
    this.body = this.body.toSpliced(
      this.body.indexOf(first),
      this.body.indexOf(last) - this.body.indexOf(first) + 1,
      ...tokens,
    );
  }

  /** Puts other SQL in the place of each use of a parameter, and forgets the parameter. */
  substitute(parameter: Parameter, tokensAt: (use: Token) => Token[]): void {
    this.body = this.body.flatMap((token) =>
      isUseOf(parameter, token) ? tokensAt(token) : [token],
    );
    for (const [key, known] of this.parameters)
      if (known === parameter) this.parameters.delete(key);
  }
}

export const isUseOf = ({ name }: Parameter, token: Token): boolean =>
  token.kind === "variable" && variableName(token) === name;
