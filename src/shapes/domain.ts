import type { Domain } from "../language/variants.ts";
import { isAnyJson, type Shape } from "./shape.ts";

/** The values that conditions must expect of a variable with this shape. */
export function domainOfShape(
  shape: Shape | undefined,
  variable: { optional: boolean; provided?: boolean; default?: unknown },
): Domain {
  return {
    nullable:
      variable.optional || (shape !== undefined && (shape.nullable === true || isAnyJson(shape))),
    mayBeOmitted: !variable.provided && (variable.optional || variable.default !== undefined),
    default: variable.default,
    values: shape?.enum ?? (shape?.type === "boolean" ? [true, false] : undefined),
  };
}
