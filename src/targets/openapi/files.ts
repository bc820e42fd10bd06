import { describeFileRules } from "../../language/file-type.ts";
import { compact, objectOf, type Shape } from "../../shapes/shape.ts";
import { type Schema, toSchema } from "./schemas.ts";

/** What a `:file` read answers with. */
export const FILE_RESPONSES = {
  200: { description: "The file's bytes.", content: { "*/*": {} } },
  206: { description: "The range of them that was asked for.", content: { "*/*": {} } },
  404: { $ref: "#/components/responses/Error" },
};

/** The variables that travel as JSON. */
export function withoutFiles({ properties = {}, required = [] }: Shape): Shape {
  const others = Object.entries(properties).filter(([, shape]) => !shape.file);
  return objectOf(others.map(([name, shape]) => [name, shape, !required.includes(name)]));
}

/** An upload's request body: a part with the JSON, and then one for each file. */
export function describeUpload(
  variables: Shape,
  json = toSchema(withoutFiles(variables), true),
): object {
  const properties: Record<string, Schema> = { variables: json };
  const encoding: Record<string, object> = { variables: { contentType: "application/json" } };
  const required = withoutFiles(variables).required?.length ? ["variables"] : [];
  for (const [name, { file, description }] of Object.entries(variables.properties ?? {})) {
    if (!file) continue;
    const rules = describeFileRules(file).replace(/^a/, "A");
    // Most generators still know a file only by this format.
    properties[name] = {
      type: "string",
      format: "binary",
      description: description ?? `${rules}.`,
    };
    encoding[name] = { contentType: file.types?.join(", ") ?? "*/*" };
    if (variables.required?.includes(name)) required.push(name);
  }
  const schema = compact({
    type: "object",
    properties,
    required: required.length > 0 ? required : undefined,
    additionalProperties: false,
  });
  return {
    description: "The part called variables must come before the files.",
    required: true,
    content: { "multipart/form-data": { schema, encoding } },
  };
}
