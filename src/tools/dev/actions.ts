import type { Static, TSchema } from "@sinclair/typebox";
import { TypeCompiler } from "@sinclair/typebox/compiler";
import { badRequest } from "../../server/errors.ts";

/** Something that the console's page can ask for, by a POST with a JSON body. */
export type Action<Body = never, Answer = unknown> = (body: Body) => Promise<Answer>;

/** The action refuses a body that does not fit `schema`. */
export function defineAction<Schema extends TSchema, Answer>(
  schema: Schema,
  run: Action<Static<Schema>, Answer>,
): Action<Static<Schema>, Answer> {
  const checker = TypeCompiler.Compile(schema);
  return async (body) => {
    const fault = checker.Errors(body).First();
    if (fault) throw badRequest(`The body is not valid at ${fault.path || "its top"}.`);
    return run(body);
  };
}
