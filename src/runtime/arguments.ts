import { printDate, stringifyJson } from "../../templates/squeal.client.ts";
import { holds, type VariableState } from "../language/conditions.ts";
import type { Fork } from "../language/template.ts";
import type { PlannedStatement, ServerPlan, VariableSlot } from "../model/server-plan.ts";
import { chooseForm } from "../shapes/dimensions.ts";
import { propertyOf, type Shape } from "../shapes/shape.ts";
import { compileValidator, type Fault, type Validator } from "../shapes/validator.ts";
import type { EngineRuntime, Parameter, Values } from "./engine.ts";
import { refuseVariables } from "./errors.ts";

/** The TypeScript target adds the keys that `client.case` has renamed. */
type RenamedShape = Shape & { clientKeys?: Record<string, string> };

function findSentKey({ clientKeys }: RenamedShape, key: string): string {
  if (!clientKeys) return key;
  return Object.keys(clientKeys).find((sent) => clientKeys[sent] === key) ?? key;
}

function dateText({ format }: Shape, date: Date): unknown {
  return (/^(date|timestamp)/.test(format ?? "") && printDate(date, format === "date")) || date;
}

/**
 * A copy of the value as the browser client would send it. What cannot be sent is left for the
 * validator.
 */
function asSent(shape: Shape | undefined, value: unknown): unknown {
  if (!shape || shape.json || value === null) return value;
  // Text in place of bytes must not pass for base64.
  if (shape.format === "bytes")
    return value instanceof Uint8Array ? Buffer.from(value).toString("base64") : value && {};
  if (typeof value === "bigint")
    return shape.format === "int8" || shape.format === "numeric" ? String(value) : value;
  if (typeof value === "number")
    return Number.isFinite(value) || shape.type !== "number" ? value : String(value);
  if (typeof value !== "object") return value;
  if (value instanceof Date) return dateText(shape, value);
  if (Array.isArray(value)) {
    const { items } = chooseForm(shape, value);
    return Array.from(value, (item) => asSent(items, item));
  }
  const copy: Values = Object.create(null);
  for (const key of Object.keys(value)) {
    const sentKey = findSentKey(shape, key);
    copy[sentKey] = asSent(propertyOf(shape, sentKey), (value as Values)[key]);
  }
  return copy;
}

function picksOf(forks: Fork[], stateOf: (name: string) => VariableState): number[] {
  return forks.flatMap((fork) => {
    if ("values" in fork) return [fork.values.indexOf(stateOf(fork.variable).value as string)];
    const index = fork.branches.findIndex(
      ({ condition }) => !condition || holds(condition, stateOf),
    );
    return [index, ...picksOf(fork.branches[index]?.forks ?? [], stateOf)];
  });
}

/** The variables of one call, checked, with the statements that they pick. */
export interface Arguments {
  statements: PlannedStatement[];
  bind(slot: VariableSlot): Parameter;
}

export function argumentReader(
  engine: EngineRuntime,
  plan: ServerPlan,
): (variables: unknown) => Arguments {
  const { name, variables: shape, forks, variants } = plan;
  const defaults = Object.entries(plan.defaults);
  const takesJson = JSON.stringify(shape).includes('"json":true');
  let validate: Validator | undefined;
  const refuse = (details: Fault[]): never => refuseVariables(name, details);
  return (variables) => {
    validate ??= compileValidator(shape);
    const sent = asSent(shape, variables) as Values;
    const faults = validate(sent);
    if (faults) refuse(faults);
    // This throws for what JSON would lose, such as NaN or a Map.
    if (takesJson) stringifyJson(name, sent);
    const values: Values = defaults.length === 0 ? sent : Object.assign(Object.create(null), sent);
    for (const [key, fallback] of defaults) if (values[key] === undefined) values[key] = fallback;
    const stateOf = (key: string): VariableState => ({
      given: sent[key] !== undefined,
      value: values[key] ?? null,
    });
    const statements = variants[forks.length === 0 ? "" : picksOf(forks, stateOf).join()];
    return {
      statements:
        statements ?? refuse([{ path: "", message: "Expected at least one value to update" }]),
      bind(slot) {
        try {
          return engine.bind(propertyOf(shape, slot.variable) ?? {}, values, slot);
        } catch (error) {
          // A valid value may still be one that the database would change.
          const { code, details } = error as { code?: string; details: Fault[] };
          if (code === "INVALID_VARIABLES") refuse(details);
          throw error;
        }
      },
    };
  };
}
