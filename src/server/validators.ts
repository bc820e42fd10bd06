import { ownerOf } from "../language/file-type.ts";
import { type Entry, isStepReference, type Parameter } from "../model/whitelist/entry.ts";
import { limitsFor } from "../shapes/limits.ts";
import { objectOf, type Shape, withNullable } from "../shapes/shape.ts";
import { compileValidator, type Validator } from "../shapes/validator.ts";

/** The checks on one query's variables, in the order in which they run. */
export interface Validators {
  /** For what a caller sends. */
  sent: Validator;
  /** For a kept query: today's limits on that, once the old defaults are filled in. */
  today: Validator[];
  /** For what the scopes have made of the variables. */
  complete: Validator;
  /** For a kept query: today's limits on the provided variables. */
  providedToday: Validator[];
  /** For the fields of its files, such as `photo.name`, which must fit their columns. */
  fileFields: Validator;
}

type Field = [name: string, shape: Shape, optional: boolean];
type Variable = [name: string, parameter: Parameter];

const isOptional = (parameter: Parameter): boolean =>
  parameter.schema.nullable === true || "default" in parameter;

const shapeToSend = ({ schema, refusesNull }: Parameter): Shape =>
  refusesNull ? withNullable(schema, false) : schema;

/** `successors` are today's queries of the same name, if this one is kept from a release. */
export function compileValidators(
  parameters: ReadonlyMap<string, Parameter>,
  successors: Entry[],
): Validators {
  const variables = [...parameters].filter(
    ([name, { schema }]) => !isStepReference(name) && !schema.file,
  );
  const files = [...parameters].filter(([, { schema }]) => schema.file);
  const fileFields = [...parameters].filter(
    ([name]) => isStepReference(name) && parameters.get(ownerOf(name))?.schema.file,
  );
  // JSON cannot describe a file, so no caller can choose a key. It can only say that there is none.
  const absentFiles = files.filter(([, one]) => isOptional(one));
  const sent = variables.filter(([, parameter]) => !parameter.provided);
  const provided = variables.filter(([, parameter]) => parameter.provided);
  const sentShape = objectOf([
    ...sent.map(([name, one]): Field => [name, shapeToSend(one), isOptional(one)]),
    ...absentFiles.map(([name]): Field => [name, { type: "null" }, true]),
  ]);
  const wholeShape = objectOf(
    variables.map(([name, { schema }]) => [name, schema, schema.nullable]),
  );
  return {
    sent: compileValidator(sentShape),
    today: successors.map((successor) => compileLimits(sent, successor)),
    complete: compileValidator(wholeShape, true),
    providedToday: successors.map((successor) => compileLimits(provided, successor)),
    fileFields:
      files.length === 0
        ? () => undefined
        : compileValidator(
            objectOf(fileFields.map(([name, one]) => [name, one.schema, true])),
            true,
          ),
  };
}

/** Holds a kept query's variables to the limits that its successor sets on the same names. */
function compileLimits(variables: Variable[], { parameters = {} }: Entry): Validator {
  const limits = variables.flatMap(([name, { schema }]): [string, Shape, boolean][] => {
    const today = Object.hasOwn(parameters, name) ? parameters[name] : undefined;
    if (!today) return [];
    return [[name, limitsFor(schema, shapeToSend(today)), today.schema.nullable === true]];
  });
  return compileValidator(objectOf(limits), true);
}
