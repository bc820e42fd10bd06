import { fillsInList, type RenderedSql } from "../../../../language/render.ts";
import type { Statement } from "../../../../language/statements.ts";
import { isSignificant, keyword, type Token, variableName } from "../../../../language/tokens.ts";
import { failUntyped, type Variable } from "../../../../model/variable.ts";
import { dialect } from "../../dialect/dialect.ts";
import { renderSql } from "../../dialect/render.ts";
import { naturalType } from "../../dialect/type-names.ts";
import type { PgType } from "../../values/types.ts";
import { findImplicitCasts } from "../bindings.ts";
import type { ParameterTypes } from "./parameter-types.ts";
import { repairFields, repairUntyped } from "./repairs.ts";
import { failRefusal, findSuspects, type Refusal } from "./type-errors.ts";

/**
 * Finds a first type for each variable of a statement that has none yet. It sends Postgres a probe,
 * which is the statement with a bare `$1` for each such variable, and takes the types that Postgres
 * infers. The declared type is used where Postgres infers none, or one that does not fit.
 */
class TypeProbe {
  private readonly types: ParameterTypes;
  private readonly statement: Statement;
  private readonly significant: Token[];
  private readonly occurrences: Token[];
  /**
   * The occurrences that the probe sends as NULL. Postgres gives up at the first `$1` of
   * `$1 IS NULL OR id = $1`, although the second would tell it the type.
   */
  private readonly hidden = new Set<Token>();

  constructor(types: ParameterTypes, statement: Statement) {
    this.types = types;
    this.statement = statement;
    this.significant = statement.tokens.filter(isSignificant);
    this.occurrences = this.significant.filter((token) => token.kind === "variable");
  }

  /** Each round decides a variable or hides an occurrence, so the loop ends. */
  async run(): Promise<void> {
    for (const variable of this.listUndecided())
      if (variable.namedType) await this.types.decideAsDeclared(variable);
    this.hideNullTests();

    while (this.listUndecided().length > 0) {
      const rendered = this.renderProbe();
      let inferred: number[];
      try {
        inferred = (await this.types.database.describe(rendered.text)).parameterTypes;
      } catch (error) {
        await this.recover({ error, statement: this.statement, rendered });
        continue;
      }
      await this.adopt(rendered, inferred);
    }
  }

  private findUndecided(token: Token): Variable | undefined {
    const variable = this.types.variableAt(token);
    return variable && this.types.isUndecided(variable) ? variable : undefined;
  }

  private listUndecided(): Variable[] {
    return [...new Set(this.occurrences.flatMap((token) => this.findUndecided(token) ?? []))];
  }

  /** Hides an occurrence, unless it is hidden already or is the last that shows its variable. */
  private hide(token: Token): boolean {
    const isAnother = (other: Token): boolean =>
      other !== token && !this.hidden.has(other) && variableName(other) === variableName(token);
    if (this.hidden.has(token) || !this.occurrences.some(isAnother)) return false;
    this.hidden.add(token);
    return true;
  }

  private hideNullTests(): void {
    const { significant } = this;
    for (const [index, token] of significant.entries()) {
      if (token.kind !== "variable" || keyword(significant[index + 1]) !== "is") continue;
      if (/^(not|null)$/.test(keyword(significant[index + 2]))) this.hide(token);
    }
  }

  /** A variable with no declared type is a list if it fills `IN ({ids})`. */
  private isList(name: string): boolean {
    const variable = this.types.variables.get(name);
    if (variable?.declared) return variable.declared.type === "array";
    return this.significant.some(
      (token, index) =>
        fillsInList(this.significant, index) && this.types.variableAt(token) === variable,
    );
  }

  private renderProbe(): RenderedSql {
    return renderSql(
      this.statement.tokens,
      (name) => ({ ...this.types.findBinding(name), list: this.isList(name) }),
      (token) => (this.hidden.has(token) && this.findUndecided(token) ? " NULL " : undefined),
    );
  }

  /** After Postgres has refused a probe, changes one thing near the error, or reports the error. */
  private async recover(refusal: Refusal): Promise<void> {
    if (await repairFields(this.types, refusal, () => this.renderProbe())) return;
    for (const token of findSuspects(refusal)) {
      const variable = this.findUndecided(token);
      if (!variable) continue;
      if (this.hide(token)) return;
      if (await this.types.decideAsDeclared(variable)) return;
    }
    if (await repairUntyped(this.types, refusal, () => this.renderProbe())) return;
    await failRefusal(this.types, refusal);
  }

  /**
   * Takes the inferred types if all of them fit. Otherwise those that do not fit get their declared
   * types, which may change what Postgres infers for the rest in the next round.
   */
  private async adopt({ slots }: RenderedSql, inferred: number[]): Promise<void> {
    const { types } = this;
    await types.catalog.load([], { types: inferred });
    const offers = this.listUndecided().map((variable) => {
      const index = slots.findIndex((slot) => slot.variable === variable.name);
      return { variable, type: types.catalog.types.get(inferred[index] ?? 0) };
    });
    const misfits = offers.filter(({ variable, type }) => !types.fits(variable, type));
    for (const { variable, type } of misfits) {
      types.rejected.set(variable.name, type);
      if (!(await types.decideAsDeclared(variable))) failUntyped(variable, dialect);
    }
    if (misfits.length > 0) return;

    for (const { variable, type } of offers) types.decide({ variable: variable.name }, type);
    for (const { variable, type } of offers)
      if (type.name === "text") await this.preferDeclaredType(variable, type);
  }

  /**
   * Postgres also infers text when nothing tells it a type, as in `SELECT {day}`. The declared type
   * is better, if Postgres takes it with no conversion.
   */
  private async preferDeclaredType(variable: Variable, text: PgType): Promise<void> {
    const { types } = this;
    if (!variable.declared || naturalType(variable.declared) === "text") return;
    await types.decideAsDeclared(variable);
    const rendered = types.render(this.statement.tokens);
    const described = await types.describe(rendered).catch(() => undefined);
    const isOnVariable = (cast: { parameter: number }): boolean =>
      rendered.slots[cast.parameter - 1]?.variable === variable.name;
    if (!described || findImplicitCasts(described.queries).some(isOnVariable))
      types.decide({ variable: variable.name }, text);
  }
}

/** Gives a type to each variable of a statement that has none yet. */
export function decideFirstTypes(types: ParameterTypes, statement: Statement): Promise<void> {
  return new TypeProbe(types, statement).run();
}
