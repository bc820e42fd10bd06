import {
  isCsvPath,
  listPathNames,
  parseQueryRoute,
  type QueryRoute,
} from "../../language/routes.ts";
import { type CompiledQuery, has } from "../../model/compiled-query.ts";
import { isTabular } from "../../model/table.ts";
import { compact, isAnyJson, objectOf, type Shape, withNullable } from "../../shapes/shape.ts";
import { publicDoc, variablesShape } from "../signature.ts";
import { describeUpload, FILE_RESPONSES } from "./files.ts";
import { type Schema, toSchema } from "./schemas.ts";

/** The operation at a query's hash. Its routes share its security and its tags. */
interface Operation {
  operationId: string;
  responses: object;
}

const ERROR = { $ref: "#/components/responses/Error" };

/** An error in the form that a file of the project gives it. */
const OWN_ERROR = { description: "An error.", content: { "application/json": { schema: {} } } };

const wrapIn = (key: string | undefined, schema: Schema): Schema =>
  key ? { type: "object", properties: { [key]: schema }, required: [key] } : schema;

function describeParameter(name: string, shape: Shape, place: string, required: boolean): object {
  // A URL cannot say null.
  const { description, ...schema } = toSchema(withNullable(shape, false), true);
  const isJson =
    shape.type === "object" || isAnyJson(shape) || (shape.json && shape.type === "array");
  const value = isJson ? { content: { "application/json": { schema } } } : { schema };
  return compact({ name, in: place, required: required || undefined, description, ...value });
}

function describeSuccess(
  { entry }: CompiledQuery,
  route: QueryRoute,
  row: Schema,
  error: object,
): object {
  if (has(entry, "file")) return FILE_RESPONSES;
  if (has(entry, "exec")) return { [route.status ?? 204]: { description: "It is done." } };
  const isSingle = has(entry, "one") || has(entry, "execresult") || has(entry, "stream");
  const type = has(entry, "stream") ? "application/x-ndjson" : "application/json";
  const content = {
    ...(!isCsvPath(route) && {
      [type]: { schema: wrapIn(route.answerKey, isSingle ? row : { type: "array", items: row }) },
    }),
    ...(isTabular(entry) && { "text/csv": { schema: { type: "string" } } }),
  };
  const description = has(entry, "stream") ? "One row on each line." : "The result.";
  return {
    [route.status ?? 200]: { description, content },
    ...(has(entry, "one") && { 404: error }),
  };
}

/** Adds the operations of `@route` lines to a document's paths. */
export class RoutePaths {
  private readonly paths: Record<string, Record<string, object>>;
  private readonly error: object;
  /** OpenAPI forbids two paths that differ only in their names, so the first one's stand for all. */
  private readonly firstOfForm = new Map<string, QueryRoute>();
  private readonly countByOperation = new Map<Operation, number>();

  constructor(paths: RoutePaths["paths"], hasOwnErrors: boolean) {
    this.error = hasOwnErrors ? OWN_ERROR : ERROR;
    this.paths = paths;
  }

  add(query: CompiledQuery, operation: Operation, row: Schema): void {
    for (const line of query.entry.routes ?? []) {
      const route = parseQueryRoute(line);
      const first = this.firstOfForm.getOrInsert(route.path.replace(/\/:[^/]+/g, "/:"), route);
      const path = first.path.replace(/\/:([^/]+)/g, "/{$1}");
      const count = (this.countByOperation.get(operation) ?? 0) + 1;
      this.countByOperation.set(operation, count);
      const described = compact({
        ...operation,
        // No query's name has a hyphen.
        operationId: `${operation.operationId}-route${count > 1 ? count : ""}`,
        summary: query.entry.name,
        description: publicDoc(query.doc).trim() || undefined,
        ...describeInput(query, route, listPathNames(first)),
        responses: { ...describeSuccess(query, route, row, this.error), default: this.error },
      });
      this.paths[path] = { ...this.paths[path], [route.method.toLowerCase()]: described };
    }
  }
}

/** Any variable may come in the body or in the query string. This describes the usual one. */
function describeInput(query: CompiledQuery, route: QueryRoute, shownNames: string[]): object {
  const { properties = {}, required = [] } = variablesShape(query);
  const inPath = listPathNames(route);
  const others = Object.entries(properties).filter(([name]) => !inPath.includes(name));
  const isUpload = has(query.entry, "upload");
  const usesBody = route.bodyKey !== undefined || !["GET", "DELETE"].includes(route.method);
  const hasBody = isUpload || (usesBody && others.length > 0);
  const parameters = [
    ...inPath.map((name, index) =>
      describeParameter(shownNames[index] ?? name, properties[name] as Shape, "path", true),
    ),
    ...(hasBody ? [] : others).map(([name, shape]) =>
      describeParameter(name, shape, "query", required.includes(name)),
    ),
  ];
  const body = objectOf(others.map(([name, shape]) => [name, shape, !required.includes(name)]));
  const content = { "application/json": { schema: wrapIn(route.bodyKey, toSchema(body, true)) } };
  const asJson = hasBody ? { required: Boolean(body.required?.length), content } : undefined;
  return {
    parameters: parameters.length > 0 ? parameters : undefined,
    requestBody: isUpload ? describeUpload(body) : asJson,
  };
}
