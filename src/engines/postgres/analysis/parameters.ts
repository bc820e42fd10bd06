import { fail, Problem } from "../../../base/diagnostics.ts";
import type { Variable } from "../../../compiler/variables.ts";
import { DatabaseError } from "../../../database/connection.ts";
import { type Binding, fillsInList, type RenderedSql } from "../../../language/render.ts";
import type { Statement } from "../../../language/statements.ts";
import { isSignificant, keyword, type Token, variableName } from "../../../language/tokens.ts";
import { printType } from "../../../language/type-syntax.ts";
import { naturalType } from "../../../shapes/declared.ts";
import { narrow } from "../../../shapes/narrow.ts";
import type { Describer, Description } from "../describer.ts";
import { renderSql } from "../dialect/render.ts";
import { baseOf, type PgType } from "../values/types.ts";
import { implicitCasts, usesOfParameters } from "./bindings.ts";
import type { Catalog } from "./catalog.ts";
import { inputShape } from "./column-shape.ts";
import { sqlDiagnostic, tokenOfError } from "./sql-errors.ts";
import { bindTree } from "./tree/bind.ts";
import type { TreeNode } from "./tree/node.ts";
import { parseQueries } from "./tree/parse.ts";

export interface DescribedStatement extends Description {
  rendered: RenderedSql;
  queries: TreeNode[];
}

/** Errors that knowing a parameter's type might cure. */
const TYPE_ERRORS = new Set(["42P18", "42P08", "42725", "42883", "42804", "42846", "42809"]);
/** Casts that round or overflow. */
const NARROWING = /^(float8|numeric|int8)(\[\])? to int[248]/;

/** Where the column holds more than the type that a declaration alone suggests. */
const WIDENING = /^(float8|int4) to (int8|numeric)$/;

/**
 * Decides the Postgres type of each variable of one query. Postgres infers first; the declared type
 * is used where it cannot, or where what it infers does not fit. Once decided, a type is written
 * into the SQL as a cast.
 */
export class ParameterTypes {
  /**
   * The type that validation must respect: perhaps a domain, where the cast is to the type beneath
   * it.
   */
  readonly places = new Map<string, PgType>();
  /** Counts decisions that were changed, which voids earlier descriptions. */
  revisions = 0;
  private readonly casts = new Map<string, string>();
  /** What Postgres wanted, for a variable whose declared type did not fit it. */
  private readonly wanted = new Map<string, PgType>();
  /** Each decision is changed at most once, so that two uses cannot pull it back and forth. */
  private readonly rebound = new Set<string>();
  private readonly database: Describer;
  private readonly catalog: Catalog;
  private readonly variables: Map<string, Variable>;

  constructor(database: Describer, catalog: Catalog, variables: Map<string, Variable>) {
    this.database = database;
    this.catalog = catalog;
    this.variables = variables;
  }

  bindingOf(name: string): Binding {
    return { type: this.casts.get(name), fields: this.variables.get(name)?.fields };
  }

  decide(name: string, type: PgType, cast = baseOf(type).name): void {
    this.places.set(name, type);
    this.casts.set(name, cast);
  }

  /**
   * Describes a statement as the server will send it, deciding on the way the types of its new
   * variables.
   */
  async describe(statement: Statement): Promise<DescribedStatement> {
    await this.infer(statement);
    const rendered = renderSql(statement.tokens, (name) => this.bindingOf(name));
    const described = await this.analyse(rendered).catch((error) =>
      this.recover(error, statement, rendered),
    );
    if (!described || this.bindAsColumns(described)) {
      this.revisions++;
      return this.describe(statement);
    }
    for (const { parameter, type } of implicitCasts(described.queries)) {
      const { variable: name = "", field } = rendered.slots[parameter - 1] ?? {};
      const [variable, target] = [this.variables.get(name), this.catalog.types.get(type)];
      const conversion = `${this.casts.get(name)} to ${target.name}`;
      if (!variable?.declared || field || /^date(\[\])? to timestamp/.test(conversion)) continue;
      if (!this.fits(variable, target)) this.mismatch(variable, target, statement);
      if (!NARROWING.test(conversion)) continue;
      this.decide(name, target);
      this.revisions++;
      return this.describe(statement);
    }
    return described;
  }

  /**
   * The type that Postgres guessed at a variable's first use may not suit a later one, where the
   * declared type would.
   */
  private async recover(
    error: unknown,
    statement: Statement,
    rendered: RenderedSql,
  ): Promise<undefined> {
    const occurrences = statement.tokens.filter((token) => token.kind === "variable");
    for (const token of suspectsOf(error, rendered, statement.tokens, occurrences)) {
      const variable = this.variables.get(variableName(token));
      if (
        !variable?.declared ||
        variable.fields ||
        this.rebound.has(variable.name) ||
        this.wanted.has(variable.name)
      )
        continue;
      this.rebound.add(variable.name);
      if (await this.takeDeclaredType(variable)) return undefined;
    }
    return this.report(error, statement, rendered);
  }

  /**
   * A number that reaches a column through a subquery or `rows(…)` is bound as that column's type,
   * to keep its digits.
   */
  private bindAsColumns({ queries, rendered }: DescribedStatement): boolean {
    let changed = false;
    for (const [parameter, use] of usesOfParameters(this.catalog, queries)) {
      const { variable: name = "", field: fieldName } = rendered.slots[parameter - 1] ?? {};
      const variable = this.variables.get(name);
      const field = variable?.fields?.find((one) => one.name === fieldName);
      const key = `${name} ${fieldName}`;
      if (
        use.kind !== "stored" ||
        !variable?.declared ||
        variable.namedType ||
        this.rebound.has(key)
      )
        continue;
      if (!WIDENING.test(`${field?.type ?? this.casts.get(name)} to ${use.type.name}`)) continue;
      if (field) field.type = use.type.name;
      else this.decide(name, use.type);
      changed = this.rebound.add(key).has(key);
    }
    return changed;
  }

  private async analyse(rendered: RenderedSql): Promise<DescribedStatement> {
    const description = await this.database.describe(rendered.text);
    const queries = parseQueries(description.tree).map(bindTree);
    const types = [
      ...description.parameterTypes,
      ...description.columns.map((column) => column.type),
    ];
    await this.catalog.load(queries, { types });
    return { ...description, rendered, queries };
  }

  private fits({ declared }: Variable, type: PgType): boolean {
    return (
      !type.isPseudo &&
      (!declared || narrow(declared, inputShape(this.catalog, type)) !== undefined)
    );
  }

  private async takeDeclaredType({ name, declared, namedType }: Variable): Promise<boolean> {
    const type = declared && (await this.catalog.typeNamed(namedType ?? naturalType(declared)));
    if (type) this.decide(name, type, type.name);
    return type !== undefined;
  }

  private async infer(statement: Statement): Promise<void> {
    const significant = statement.tokens.filter(isSignificant);
    const occurrences = significant.filter((token) => token.kind === "variable");
    const variableAt = (token: Token): Variable | undefined =>
      this.variables.get(variableName(token));
    const used = [...new Set(occurrences.map(variableAt))].filter(
      (variable) => variable !== undefined,
    );
    const undecided = (): Variable[] =>
      used.filter(({ name, fields }) => !fields && !this.casts.has(name));
    for (const variable of undecided())
      if (variable.namedType) await this.takeDeclaredType(variable);

    const inLists = new Set(
      significant.filter((_, index) => fillsInList(significant, index)).map(variableAt),
    );
    const isList = (variable: Variable | undefined): boolean =>
      variable?.declared ? variable.declared.type === "array" : inLists.has(variable);
    // Occurrences that say nothing of a type are left out while probing, or Postgres would give up
    // at them.
    const muted = new Set<Token>();
    const mute = (token: Token): boolean => {
      const isOther = (other: Token): boolean =>
        other !== token && !muted.has(other) && variableAt(other) === variableAt(token);
      return !muted.has(token) && occurrences.some(isOther) && muted.add(token).has(token);
    };
    for (const [index, token] of significant.entries()) {
      const tested =
        keyword(significant[index + 1]) === "is" &&
        /^(not|null)$/.test(keyword(significant[index + 2]));
      if (token.kind === "variable" && tested) mute(token);
    }

    while (undecided().length > 0) {
      const isOpen = (token: Token): boolean =>
        undecided().some((variable) => variable === variableAt(token));
      const rendered = renderSql(
        statement.tokens,
        (name) => ({ ...this.bindingOf(name), list: isList(this.variables.get(name)) }),
        (token) => (muted.has(token) && isOpen(token) ? " NULL " : undefined),
      );
      const outcome = await this.database
        .describe(rendered.text)
        .catch((error: unknown) => ({ error }));
      if ("parameterTypes" in outcome) {
        await this.adopt(undecided(), rendered, outcome, statement);
        continue;
      }
      const suspects = suspectsOf(
        outcome.error,
        rendered,
        statement.tokens,
        occurrences.filter(isOpen),
      );
      let cured = false;
      for (const token of suspects) {
        const variable = variableAt(token);
        cured ||=
          mute(token) || (variable !== undefined && (await this.takeDeclaredType(variable)));
      }
      if (!cured) await this.report(outcome.error, statement, rendered);
    }
  }

  /**
   * Takes the inferred types if all fit. Otherwise the misfits get their declared types, and the
   * rest wait a round.
   */
  private async adopt(
    open: Variable[],
    rendered: RenderedSql,
    { parameterTypes }: Description,
    statement: Statement,
  ): Promise<void> {
    await this.catalog.load([], { types: parameterTypes });
    const inferredFor = ({ name }: Variable): PgType =>
      this.catalog.types.get(
        parameterTypes[rendered.slots.findIndex((slot) => slot.variable === name)] ?? 0,
      );
    const misfits = open.filter((variable) => !this.fits(variable, inferredFor(variable)));
    for (const variable of misfits) {
      this.wanted.set(variable.name, inferredFor(variable));
      if (!(await this.takeDeclaredType(variable))) untyped(variable);
    }
    if (misfits.length > 0) return;
    for (const variable of open) this.decide(variable.name, inferredFor(variable));
    for (const variable of open)
      if (inferredFor(variable).name === "text") await this.preferDeclaredType(variable, statement);
  }

  /** Text is also what Postgres says when it has no idea, as in `SELECT {day}`. */
  private async preferDeclaredType(variable: Variable, statement: Statement): Promise<void> {
    const text = this.places.get(variable.name);
    if (!text || !variable.declared || naturalType(variable.declared) === "text") return;
    await this.takeDeclaredType(variable);
    const rendered = renderSql(statement.tokens, (name) => this.bindingOf(name));
    const described = await this.analyse(rendered).catch(() => undefined);
    const isConverted = (cast: { parameter: number }): boolean =>
      rendered.slots[cast.parameter - 1]?.variable === variable.name;
    if (!described || implicitCasts(described.queries).some(isConverted))
      this.decide(variable.name, text);
  }

  private mismatch(
    { name, type, namedType, span }: Variable,
    needed: PgType,
    { tokens }: Statement,
  ): never {
    const at =
      tokens.find((token) => token.kind === "variable" && variableName(token) === name) ?? span;
    const values = needed.labels ? ` (${needed.labels.map(({ label }) => label).join(", ")})` : "";
    const message = `"${name}" is declared ${type ? printType(type) : namedType}, but Postgres needs ${needed.name}${values} here.`;
    const asList =
      type?.kind === "array" && !needed.element
        ? `To match any item of a list, write = ANY({${name}}). `
        : "";
    return fail(
      at,
      "variable-type",
      message,
      `${asList}Declare a type that fits, or write #${name} alone to take Postgres's.`,
    );
  }

  private async report(
    error: unknown,
    statement: Statement,
    rendered: RenderedSql,
  ): Promise<never> {
    if (!(error instanceof DatabaseError)) throw error;
    const occurrences = statement.tokens.filter((token) => token.kind === "variable");
    for (const token of suspectsOf(error, rendered, statement.tokens, occurrences)) {
      const variable = this.variables.get(variableName(token));
      const wanted = this.wanted.get(variableName(token));
      if (variable && wanted) this.mismatch(variable, wanted, statement);
      if (variable && !variable.declared && /^(42P18|42P08|42725)$/.test(error.fields.code))
        untyped(variable);
    }
    throw new Problem(await sqlDiagnostic(this.database, error, statement.tokens, rendered));
  }
}

export function untyped({ name, span }: Variable): never {
  return fail(
    span,
    "variable-type",
    `Postgres cannot tell the type of "${name}".`,
    `Declare one, as in: #${name} string`,
  );
}

/** The variable occurrences that may have caused an error, likeliest first. */
function suspectsOf(
  error: unknown,
  rendered: RenderedSql,
  tokens: Token[],
  occurrences: Token[],
): Token[] {
  if (!(error instanceof DatabaseError) || !TYPE_ERRORS.has(error.fields.code)) return [];
  const named = rendered.slots[Number(/\$(\d+)/.exec(error.message)?.[1]) - 1]?.variable;
  const place = tokens.indexOf(tokenOfError(error, rendered) as Token);
  const distance = (token: Token): number => Math.abs(tokens.indexOf(token) - place);
  const candidates = occurrences.filter(
    (token) => named === undefined || variableName(token) === named,
  );
  return candidates.sort((left, right) => distance(left) - distance(right));
}
