import { type Settings, toList } from "../../config/settings.ts";
import { camelCase, pascalCase } from "../../language/names.ts";
import { has } from "../../model/compiled-query.ts";
import { ERROR_CODES } from "../../model/error-codes.ts";
import { scopeArgument } from "../../model/whitelist/entry.ts";
import { compact } from "../../shapes/shape.ts";
import { MARKER } from "../marker.ts";
import { claim, type NamedQuery } from "../names.ts";
import { describeExecResult, publicDoc, variablesShape, wholeShape } from "../signature.ts";
import { describeUpload, FILE_RESPONSES, withoutFiles } from "./files.ts";
import { RoutePaths } from "./routes.ts";
import { reference, type Schema, toSchema } from "./schemas.ts";

const holding = (key: string, schema: Schema, required = true): Schema =>
  compact({
    type: "object",
    properties: { [key]: schema },
    required: required ? [key] : undefined,
  });

const asJson = (schema: Schema): object => ({ "application/json": { schema } });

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

function describeToken(schemes: string[]): object {
  if (schemes.some((scheme) => /^bearer$/i.test(scheme)))
    return { type: "http", scheme: "bearer", bearerFormat: "JWT" };
  const description = `The word ${schemes[0]}, a space and a JWT.`;
  return { type: "apiKey", in: "header", name: "Authorization", description };
}

export function emitOpenApi(queries: NamedQuery[], { jwt, routeErrors }: Settings): object {
  const schemas: Record<string, Schema> = { Error: ERROR };
  const paths: Record<string, Record<string, object>> = {};
  const routes = new RoutePaths(paths, routeErrors !== undefined);
  const taken = new Set<string>();
  const whitelisted = queries.filter(({ query }) => !has(query.entry, "server"));
  const securitySchemes = jwt && {
    token: describeToken(toList(jwt.schemes ?? "Bearer")),
    ...(jwt.cookie && { cookie: { type: "apiKey", in: "cookie", name: jwt.cookie } }),
  };
  for (const twins of Map.groupBy(whitelisted, ({ query }) => query.entry.hash).values()) {
    const { name, query } = twins[0] as NamedQuery;
    const { entry } = query;
    const pascal = claim(plain(pascalCase(name)), taken);
    const shape = variablesShape(query);
    const needsVariables = Boolean(shape.required?.length);
    const [variables, row] = [`${pascal}Variables`, `${pascal}${query.row ? "Row" : "Result"}`];
    schemas[variables] = toSchema(withoutFiles(shape), true);
    if (!has(entry, "exec") && !has(entry, "file"))
      schemas[row] = toSchema(query.row ?? describeExecResult(query), false);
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
    const operationId = camelCase(pascal) + /_*$/.exec(pascal)?.[0];
    const post = compact({
      operationId,
      summary: twins.map((one) => one.query.entry.name).join(", "),
      description: publicDoc(query.doc).trim() || undefined,
      tags: [entry.kind],
      security: jwt && (scopeArgument(entry, "public") === undefined ? ways : [{}, ...ways]),
      requestBody: has(entry, "upload")
        ? describeUpload(shape, reference(variables))
        : {
            required: true,
            content: asJson(holding("variables", reference(variables), needsVariables)),
          },
      responses: {
        ...(has(entry, "file") ? FILE_RESPONSES : { 200: success }),
        default: { $ref: "#/components/responses/Error" },
      },
    });
    const inUrl = {
      name: "variables",
      in: "query",
      required: needsVariables,
      content: asJson(reference(variables)),
    };
    paths[`/q/${entry.hash}`] = has(entry, "file")
      ? { get: compact({ ...post, requestBody: undefined, parameters: [inUrl] }) }
      : { post };
    for (const twin of twins) routes.add(twin.query, post, reference(row));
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
