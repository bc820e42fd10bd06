import { type Condition, holds, variablesIn } from "../language/conditions.ts";
import type { Literal } from "../language/reader.ts";
import type { Part, Template } from "../language/template.ts";
import { variableName } from "../language/tokens.ts";
import type { Variable, Variables } from "../model/variable.ts";

// Some values of an enum only pick a variant, and never reach the database. A column need not allow
// "all" if `state = {state}` stands under the condition `if state != 'all'`.

/** How a condition can come out for one value, whether the caller sent it or it is the default. */
function listOutcomes(condition: Condition | undefined, name: string, value: Literal): boolean[] {
  if (!condition) return [true];
  if (variablesIn(condition).some((other) => other !== name)) return [true, false];
  return [true, false].map((given) => holds(condition, () => ({ given, value })));
}

/** Whether some variant that a value can pick has the variable in its SQL. */
function isEverBound(parts: Part[], name: string, value: Literal): boolean {
  return parts.some((part) => {
    if (part.kind !== "conditional") return part.kind === "variable" && variableName(part) === name;
    for (const { condition, parts: inner } of part.branches) {
      const outcomes = listOutcomes(condition, name, value);
      if (outcomes.includes(true) && isEverBound(inner, name, value)) return true;
      if (!outcomes.includes(false)) return false;
    }
    return false;
  });
}

function withBoundValues(variable: Variable, template: Template): Variable {
  const { name, declared, choices, namedType } = variable;
  if (!template.dynamic || !declared?.enum || choices || namedType) return variable;
  const bound = declared.enum.filter((value) => isEverBound(template.parts, name, value));
  if (bound.length === 0 || bound.length === declared.enum.length) return variable;
  return { ...variable, declared: { ...declared, enum: bound }, allValues: declared.enum };
}

/** The variables as the database meets them. */
export function withoutSwitchValues(variables: Variables, template: Template): Variables {
  return new Map([...variables].map(([name, one]) => [name, withBoundValues(one, template)]));
}
