import * as T from "@sinclair/typebox";
import { TypeCompiler } from "@sinclair/typebox/compiler";
import { type ValueError, ValueErrorType } from "@sinclair/typebox/errors";
import { floatProblem, jsonProblem, stringCheck } from "./formats.ts";
import { compact, isAnyJson, isFloat, type Shape } from "./shape.ts";

export interface Fault {
  /** A JSON pointer, such as `/lines/0/quantity`. */
  path: string;
  message: string;
  /** The domain's CHECK, if that is what refused the value. */
  constraint?: string;
}

/** Returns nothing for a valid value. A fault's message never repeats the value. */
export type Validator = (value: unknown) => Fault[] | undefined;

type Check = (value: unknown) => string | undefined;

const MAX_FAULTS = 100;

T.TypeRegistry.Set<{ check: Check }>(
  "Checked",
  (schema, value) => schema.check(value) === undefined,
);

/** For rules that JSON Schema cannot state, such as "30 February is no date". */
const checked = (check: Check): T.TSchema => T.Unsafe({ [T.Kind]: "Checked", check });

/** TypeBox reads an absent key such as `valueOf` from the prototype, so that value passes too. */
function optionalSchema(name: string, shape: Shape): T.TSchema {
  if (!(name in {})) return T.Optional(toSchema(shape));
  const inherited = checked((value) => (value === Reflect.get({}, name) ? undefined : ""));
  return T.Optional(T.Union([toSchema(shape), inherited], { orNull: true }));
}

function objectSchema({ properties = {}, required = [], additionalProperties }: Shape): T.TSchema {
  const members = Object.entries(properties).map(([name, shape]) => {
    return [name, required.includes(name) ? toSchema(shape) : optionalSchema(name, shape)];
  });
  return T.Object(Object.fromEntries(members), {
    additionalProperties: additionalProperties ? toSchema(additionalProperties) : false,
  });
}

function baseSchema(shape: Shape): T.TSchema {
  const {
    minimum,
    maximum,
    exclusiveMinimum,
    exclusiveMaximum,
    multipleOf,
    minItems,
    maxItems,
    uniqueItems,
  } = shape;
  const numeric = compact({ minimum, maximum, exclusiveMinimum, exclusiveMaximum, multipleOf });
  if (shape.anyOf) return T.Union(shape.anyOf.map(toSchema));
  if (shape.enum) {
    const allowed = new Set<unknown>(shape.enum);
    const message = `Expected one of ${shape.enum.map((value) => JSON.stringify(value)).join(", ")}`;
    return checked((value) => (allowed.has(value) ? undefined : message));
  }
  switch (shape.type) {
    case "string":
      return checked(stringCheck(shape));
    case "number":
      return isFloat(shape) ? checked((value) => floatProblem(shape, value)) : T.Number(numeric);
    case "integer":
      return T.Integer(numeric);
    case "boolean":
      return T.Boolean();
    case "null":
      return T.Null();
    case "array":
      if (shape.prefixItems) return T.Tuple(shape.prefixItems.map(toSchema));
      return T.Array(toSchema(shape.items ?? {}), compact({ minItems, maxItems, uniqueItems }));
    case "object":
      return objectSchema(shape);
    default:
      return checked(jsonProblem);
  }
}

function toSchema(shape: Shape): T.TSchema {
  const schema = baseSchema(shape);
  return shape.nullable && !isAnyJson(shape)
    ? T.Union([schema, T.Null()], { orNull: true })
    : schema;
}

function* faultsOf(errors: Iterable<ValueError>): Generator<Fault> {
  for (const error of errors) {
    const { path, schema, type, value } = error;
    if (type === ValueErrorType.ObjectRequiredProperty) yield { path, message: "Required" };
    else if (type === ValueErrorType.ObjectAdditionalProperties)
      yield { path, message: "Not expected here" };
    else if (schema.orNull) yield* faultsOf(error.errors[0] ?? []);
    else
      yield { path, message: type === ValueErrorType.Kind ? schema.check(value) : error.message };
  }
}

/** With `open`, the outermost object may have other keys, holding anything. */
export function compileValidator(shape: Shape, open = false): Validator {
  const compiled = TypeCompiler.Compile(
    open ? { ...toSchema(shape), additionalProperties: true } : toSchema(shape),
  );
  return (value) => {
    if (compiled.Check(value)) return undefined;
    const faults = new Map<string, Fault>();
    for (const fault of faultsOf(compiled.Errors(value))) {
      if (!faults.has(fault.path)) faults.set(fault.path, fault);
      if (faults.size === MAX_FAULTS) break;
    }
    return [...faults.values()];
  };
}
