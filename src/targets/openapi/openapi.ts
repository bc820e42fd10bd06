import type { Settings } from "../../config/settings.ts";
import { camelCase, pascalCase } from "../../language/names.ts";
import { has } from "../../model/compiled-query.ts";
import { ERROR_CODES } from "../../model/error-codes.ts";
import { scopeArgument } from "../../model/whitelist/entry.ts";
import { FORMAT_RULES } from "../../shapes/formats.ts";
import { compact, isAnyJson, isFloat, type Shape, withoutSources } from "../../shapes/shape.ts";
import { MARKER } from "../marker.ts";
import { claim, type NamedQuery } from "../names.ts";
import { publicDoc, ROWS_AFFECTED, variablesShape, wholeShape } from "../signature.ts";

type Schema = Record<string, unknown>;

/** JSON Schema's own name for each format. It has none for a time or a timestamp without a zone. */
const FORMATS: Record<string, string> = {
  uuid: "uuid",
  email: "email",
  date: "date",
  timestamptz: "date-time",
  int8: "int64",
  numeric: "decimal",
  float4: "float",
  float8: "double",
};

const mapValues = <From, To>(
  record: Record<string, From>,
  convert: (value: From) => To,
): Record<string, To> =>
  Object.fromEntries(Object.entries(record).map(([key, value]) => [key, convert(value)]));

function presentSchema(shape: Shape, input: boolean): Schema {
  const {
    nullable: _,
    json: __,
    orNumber,
    format,
    description: ___,
    ...rest
  } = withoutSources(shape);
  const { anyOf, items, prefixItems, properties, additionalProperties, minimum, maximum } = shape;
  const inner = (one: Shape): Schema => toSchema(one, input);
  const isText = shape.type === "string";
  const schema = compact({
    ...rest,
    format: FORMATS[format ?? ""],
    contentEncoding: format === "bytes" ? "base64" : undefined,
    pattern:
      shape.pattern ?? (input && isText && format ? FORMAT_RULES[format]?.pattern : undefined),
    minimum: isText && !orNumber ? undefined : minimum,
    maximum: isText && !orNumber ? undefined : maximum,
    type: orNumber ? ["string", format === "int8" ? "integer" : "number"] : shape.type,
    anyOf: anyOf?.map(inner),
    items: items && inner(items),
    prefixItems: prefixItems?.length ? prefixItems.map(inner) : undefined,
    properties: properties && mapValues(properties, inner),
    required: shape.required?.length ? shape.required : undefined,
    // Results may gain columns; variables may not.
    additionalProperties: additionalProperties
      ? inner(additionalProperties)
      : input && properties
        ? false
        : undefined,
  });
  const mayBeSpecial = isFloat(shape) && minimum === undefined && maximum === undefined;
  return mayBeSpecial
    ? { anyOf: [schema, { type: "string", enum: ["NaN", "Infinity", "-Infinity"] }] }
    : schema;
}

function toSchema(shape: Shape, input: boolean): Schema {
  const schema = presentSchema(shape, input);
  const orNull = (): Schema =>
    schema.type && !schema.enum
      ? { ...schema, type: [schema.type, "null"].flat() }
      : { anyOf: [...((schema.anyOf as Schema[] | undefined) ?? [schema]), { type: "null" }] };
  const isRef = "$ref" in shape;
  return compact({
    ...(shape.nullable && (isRef || !isAnyJson(shape)) ? orNull() : schema),
    description: shape.description,
  });
}

const reference = (name: string): Schema => ({ $ref: `#/components/schemas/${name}` });

const holding = (key: string, schema: Schema, required = true): Schema =>
  compact({
    type: "object",
    properties: { [key]: schema },
    required: required ? [key] : undefined,
  });

const ERROR = holding("error", {
  type: "object",
  properties: {
    code: { type: "string", enum: ERROR_CODES },
    message: { type: "string" },
    requestId: { type: "string" },
    details: {},
  },
  required: ["code", "message", "requestId"],
});

/** A component's name may hold only these. */
const plain = (name: string): string =>
  name.replace(/[^\w.-]/gu, (character) => `u${character.codePointAt(0)?.toString(16)}`);

export function emitOpenApi(queries: NamedQuery[], { jwt }: Settings): object {
  const schemas: Record<string, Schema> = { Error: ERROR };
  const paths: Record<string, object> = {};
  const taken = new Set<string>();
  const whitelisted = queries.filter(({ query }) => !has(query.entry, "server"));
  const securitySchemes = jwt && {
    token: { type: "http", scheme: "bearer", bearerFormat: "JWT" },
    ...(jwt.cookie && { cookie: { type: "apiKey", in: "cookie", name: jwt.cookie } }),
  };
  for (const twins of Map.groupBy(whitelisted, ({ query }) => query.entry.hash).values()) {
    const { name, query } = twins[0] as NamedQuery;
    const { entry } = query;
    const pascal = claim(plain(pascalCase(name)), taken);
    const shape = variablesShape(query);
    const needsVariables = Boolean(shape.required?.length);
    const [variables, row] = [`${pascal}Variables`, `${pascal}${query.row ? "Row" : "Result"}`];
    schemas[variables] = toSchema(shape, true);
    if (!has(entry, "exec")) schemas[row] = toSchema(query.row ?? ROWS_AFFECTED, false);
    const result = has(entry, "exec")
      ? { type: "null" }
      : toSchema(wholeShape(entry, reference(row)), false);
    const success = has(entry, "stream")
      ? {
          description: "One row on each line.",
          content: { "application/x-ndjson": { schema: result } },
        }
      : {
          description: "The result.",
          content: { "application/json": { schema: holding("data", result) } },
        };
    const ways = Object.keys(securitySchemes ?? {}).map((scheme) => ({ [scheme]: [] }));
    paths[`/q/${entry.hash}`] = {
      post: compact({
        operationId: camelCase(pascal) + /_*$/.exec(pascal)?.[0],
        summary: twins.map((one) => one.query.entry.name).join(", "),
        description: publicDoc(query.doc).trim() || undefined,
        tags: [entry.kind],
        security: jwt && (scopeArgument(entry, "public") === undefined ? ways : [{}, ...ways]),
        requestBody: {
          required: true,
          content: {
            "application/json": {
              schema: holding("variables", reference(variables), needsVariables),
            },
          },
        },
        responses: { 200: success, default: { $ref: "#/components/responses/Error" } },
      }),
    };
  }
  const failure = {
    description: "Nothing was written, unless the code is OUTCOME_UNKNOWN.",
    content: { "application/json": { schema: reference("Error") } },
  };
  return {
    openapi: "3.1.0",
    "x-generator": `${MARKER}. Do not edit.`,
    info: {
      title: "Squeal queries",
      version: Bun.SHA256.hash(Object.keys(paths).sort().join(), "hex").slice(0, 12),
    },
    paths,
    components: compact({ schemas, responses: { Error: failure }, securitySchemes }),
  };
}
