import { diagnosticsOf, fail, Problem } from "../../../base/diagnostics.ts";
import { didYouMean } from "../../../base/suggest.ts";
import type { Variable } from "../../../compiler/variables.ts";
import type { Slot } from "../../../language/render.ts";
import type { Statement } from "../../../language/statements.ts";
import { variableName } from "../../../language/tokens.ts";
import type { Variant } from "../../../language/variants.ts";
import { isStepReference } from "../../../model/whitelist/entry.ts";
import { isAnyJson, propertyOf, type Shape } from "../../../shapes/shape.ts";
import type { Describer } from "../describer.ts";
import { baseOf } from "../values/types.ts";
import type { Catalog } from "./catalog.ts";
import { misusesSetConfig } from "./effects.ts";
import type { Value } from "./inference/value.ts";
import { type DescribedStatement, ParameterTypes } from "./parameters.ts";
import { type ResultColumns, resultColumns } from "./result.ts";

export interface AnalysedStatement extends DescribedStatement {
  /** Worked out on demand, since a result that nobody reads may repeat a name. */
  result: () => ResultColumns;
}

/** Gives each variant of one query to Postgres, statement by statement. */
export class StatementAnalysis {
  readonly types: ParameterTypes;
  private readonly catalog: Catalog;
  private readonly variables: Map<string, Variable>;

  constructor(database: Describer, catalog: Catalog, variables: Map<string, Variable>) {
    this.types = new ParameterTypes(database, catalog, variables);
    this.catalog = catalog;
    this.variables = variables;
  }

  async analyse(variants: Variant[]): Promise<AnalysedStatement[][]> {
    const { revisions } = this.types;
    const analysed: AnalysedStatement[][] = [];
    for (const variant of variants) {
      try {
        analysed.push(await this.analyseVariant(variant));
      } catch (error) {
        const note = analysed.length > 0 ? ` (when ${variant.when})` : "";
        throw new Problem(
          ...diagnosticsOf(error).map((one) => ({ ...one, message: one.message + note })),
        );
      }
    }
    return this.types.revisions === revisions ? analysed : this.analyse(variants);
  }

  private async analyseVariant({ statements, notNull }: Variant): Promise<AnalysedStatement[]> {
    const steps = new Map<string, AnalysedStatement>();
    const analysed: AnalysedStatement[] = [];
    for (const statement of statements) {
      const carried = this.carryForward(statement, steps);
      const described = await this.types.describe(statement);
      if (misusesSetConfig(this.catalog, described.queries)) {
        const hint =
          "Name the setting with a constant and pass true as the last argument. A scope sets event.role.";
        fail(
          statement.tokens[0],
          "session-statement",
          "This set_config could change the role, or outlast the request.",
          hint,
        );
      }
      const parameters = described.rendered.slots.map(
        (slot) => carried.get(slot.variable) ?? this.valueOf(slot, notNull),
      );
      const one = {
        ...described,
        result: () => resultColumns(this.catalog, statement, described, parameters),
      };
      const { step } = statement;
      if (step && steps.has(step.name))
        fail(step.marker, "bad-step", `Two steps are named "${step.name}".`, "Rename one.");
      if (step) steps.set(step.name, one);
      analysed.push(one);
    }
    return analysed;
  }

  /** Types each `{step.column}` after the column that it names. */
  private carryForward(
    { tokens }: Statement,
    steps: Map<string, AnalysedStatement>,
  ): Map<string, Value> {
    const carried = new Map<string, Value>();
    for (const token of tokens) {
      const name = variableName(token);
      if (token.kind !== "variable" || !isStepReference(name)) continue;
      const [stepName = "", key = ""] = name.split(".");
      const step = steps.get(stepName);
      if (!step) {
        const hint = didYouMean(
          stepName,
          steps.keys(),
          `In a :transaction, put "-- step: ${stepName}" above an earlier statement.`,
        );
        fail(token, "bad-step", `There is no earlier step "${stepName}".`, hint);
      }
      const columns = step.result()();
      const column = columns.find((one) => one.key === key);
      if (!column) {
        const hint = didYouMean(
          key,
          columns.map((one) => one.key),
          `Add RETURNING ${key} to that step.`,
        );
        fail(token, "bad-step", `The step "${stepName}" returns no column "${key}".`, hint);
      }
      const type = baseOf(this.catalog.types.get(column.value.type));
      const earlier = this.types.places.get(name);
      if (type.isPseudo || (earlier && earlier !== type)) {
        fail(
          token,
          "bad-step",
          `{${name}} has no single type that can be passed on.`,
          "Cast that column in its step.",
        );
      }
      this.types.decide(name, type);
      carried.set(name, { ...column.value, origin: undefined, unmatched: false });
    }
    return carried;
  }

  /** What validation guarantees of a parameter. */
  private valueOf({ variable: name, field }: Slot, notNull: Set<string>): Value {
    const variable = this.variables.get(name);
    const declared = variable?.declared;
    const nullable =
      !variable || ((variable.optional || declared?.nullable === true) && !notNull.has(name));
    const type = this.types.places.get(name);
    if (field === undefined)
      return {
        ...valueOfShape(declared),
        type: type?.oid ?? 0,
        nullable,
        element: elementOf(declared, type?.element?.oid),
        dimensions: dimensionsOf(declared),
      };
    // The arrays of one rows(…) variable have one length, and are empty in place of null.
    const shape = propertyOf(declared?.items ?? {}, field);
    const typeName = variable?.fields?.find((one) => one.name === field)?.type;
    return {
      type: 0,
      nullable: false,
      length: name,
      element: {
        type: this.catalog.types.named(typeName ?? "")?.oid ?? 0,
        nullable: shape?.nullable === true,
      },
    };
  }
}

const valueOfShape = (shape: Shape | undefined): Pick<Value, "literals"> => ({
  literals: shape?.json ? undefined : shape?.enum,
});

function dimensionsOf(shape: Shape | undefined): number {
  return shape?.type === "array" && !shape.json ? 1 + dimensionsOf(shape.items) : 0;
}

function elementOf(shape: Shape | undefined, type: number | undefined): Value | undefined {
  const items = shape?.items;
  if (!items || type === undefined || isAnyJson(items)) return undefined;
  return dimensionsOf(items) > 0
    ? elementOf(items, type)
    : { ...valueOfShape(items), type, nullable: items.nullable === true };
}
