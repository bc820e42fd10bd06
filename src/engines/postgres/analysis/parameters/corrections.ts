import type { Statement } from "../../../../language/statements.ts";
import { findImplicitCasts, listUses } from "../bindings.ts";
import type { DescribedStatement, ParameterTypes } from "./parameter-types.ts";
import { repairFields, repairOccurrences } from "./repairs.ts";
import { failMismatch, failRefusal, findSuspects, type Refusal } from "./type-errors.ts";

/** Conversions to a column that holds more than the type that a declaration alone suggests. */
const WIDENING = /^(float8|int4) to (int8|numeric)$/;
/** Conversions that round or overflow. */
const NARROWING = /^(float8|numeric|int8)(\[\])? to int[248]/;
/** A date means midnight of that day, so it loses nothing as a timestamp. */
const DATE_TO_TIMESTAMP = /^date(\[\])? to timestamp/;

/** Checks the decided types against each statement as it will be sent, and changes wrong ones. */
export class TypeCorrector {
  /** How many times types have been changed. A change makes earlier descriptions stale. */
  changes = 0;
  private readonly types: ParameterTypes;
  // Each of these corrections is made only once, so that two uses cannot pull a type back and
  // forth.
  private readonly resetVariables = new Set<string>();
  private readonly widenedSlots = new Set<string>();

  constructor(types: ParameterTypes) {
    this.types = types;
  }

  /** Describes a statement again and again, until its types need no more changes. */
  async describe(statement: Statement): Promise<DescribedStatement> {
    for (;;) {
      const described = await this.describeOrReset(statement);
      if (described && !this.correct(statement, described)) return described;
      this.changes++;
    }
  }

  /** Undefined if Postgres refused the statement, and a type was changed because of that. */
  private async describeOrReset(statement: Statement): Promise<DescribedStatement | undefined> {
    const rendered = this.types.render(statement.tokens);
    try {
      return await this.types.describe(rendered);
    } catch (error) {
      const refusal = { error, statement, rendered };
      const hasChanged =
        (await repairFields(this.types, refusal, () => this.types.render(statement.tokens))) ||
        (await this.resetToDeclaredType(refusal)) ||
        (await repairOccurrences(this.types, refusal));
      return hasChanged ? undefined : failRefusal(this.types, refusal);
    }
  }

  /** The type inferred at a variable's first use may not suit a later one, as its declared may. */
  private async resetToDeclaredType(refusal: Refusal): Promise<boolean> {
    const { types, resetVariables } = this;
    for (const token of findSuspects(refusal)) {
      const variable = types.variableAt(token);
      if (!variable?.declared || variable.fields) continue;
      // A variable whose inferred type was rejected has its declared type already.
      if (resetVariables.has(variable.name) || types.rejected.has(variable.name)) continue;
      resetVariables.add(variable.name);
      if (await types.decideAsDeclared(variable)) return true;
    }
    return false;
  }

  /** Returns whether it changed a type. */
  private correct(statement: Statement, described: DescribedStatement): boolean {
    return this.widenToColumns(described) || this.narrowToCast(statement, described);
  }

  /**
   * A number that reaches a column through a subquery or `rows(…)` is bound as that column's type,
   * to keep its digits: `INSERT INTO bills (total) SELECT total FROM {items}`.
   */
  private widenToColumns(described: DescribedStatement): boolean {
    const { types, widenedSlots } = this;
    let changed = false;
    for (const { use, ...slot } of listUses(types.catalog, described)) {
      const variable = types.variables.get(slot.variable);
      if (use.kind !== "stored" || !variable?.declared || variable.namedType) continue;
      if (variable.isStored || slot.type) continue;
      const key = `${slot.variable} ${slot.field}`;
      const bound = types.findField(slot)?.type ?? types.findBinding(slot.variable).type;
      if (widenedSlots.has(key) || !WIDENING.test(`${bound} to ${use.type.name}`)) continue;
      types.decide(slot, use.type);
      widenedSlots.add(key);
      changed = true;
    }
    return changed;
  }

  /**
   * In `SET count = $1::float8`, Postgres adds a cast that rounds without a word. Such a variable
   * is bound as the cast's type, so that validation refuses a value that would change.
   */
  private narrowToCast(statement: Statement, { queries, rendered }: DescribedStatement): boolean {
    const { types } = this;
    for (const cast of findImplicitCasts(queries)) {
      const slot = rendered.slots[cast.parameter - 1];
      const variable = slot && types.variables.get(slot.variable);
      if (!slot || slot.field || slot.type || !variable?.declared) continue;
      const target = types.catalog.types.get(cast.type);
      const conversion = `${types.findBinding(variable.name).type} to ${target.name}`;
      if (DATE_TO_TIMESTAMP.test(conversion)) continue;
      if (!types.fits(variable, target)) failMismatch(variable, target, statement);
      if (!NARROWING.test(conversion)) continue;
      types.decide({ variable: variable.name }, target);
      return true;
    }
    return false;
  }
}
