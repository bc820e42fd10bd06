import type { Settings } from "../../config/settings.ts";
import type { CompiledQuery } from "../../model/compiled-query.ts";
import { mapParts, type Shape } from "../../shapes/shape.ts";
import { variablesShape } from "../signature.ts";

// `client.case`. The server always sends a column under its own name, and the client renames it.

export type KeyCase = NonNullable<Settings["client"]>["case"];

export interface ClientShape extends Shape {
  /** For an object: the keys that TypeScript spells differently, by their names in JSON. */
  clientKeys?: Record<string, string>;
}

/** `created_at`, `CreatedAt` and `CREATED_AT` all give `createdAt`. `_id` stays as it is. */
export function camelCaseKey(key: string): string {
  const unshouted = key === key.toUpperCase() ? key.toLowerCase() : key;
  return unshouted
    .replace(/^\p{Lu}+(?!\p{Ll})|^\p{Lu}/u, (capitals) => capitals.toLowerCase())
    .replace(/(?<=[\p{L}\p{M}\p{N}])[_ -]+([\p{L}\p{N}])/gu, (_, first) => first.toUpperCase());
}

/** Renames the keys that SQL gave. Those of stored JSON are data, and stay. */
export function withClientKeys(shape: Shape, keyCase: KeyCase, inJson = false): ClientShape {
  if (keyCase !== "camel") return shape;
  const isJson = inJson || shape.json === true;
  const mapped = mapParts(shape, (part) => withClientKeys(part, keyCase, isJson));
  const renamed = Object.keys(shape.properties ?? {})
    .map((key) => [key, camelCaseKey(key)])
    .filter(([key, camel]) => key !== camel);
  const isStored = isJson && !shape.built;
  return isStored || renamed.length === 0
    ? mapped
    : { ...mapped, clientKeys: Object.fromEntries(renamed) };
}

export const findClientKey = ({ clientKeys = {} }: ClientShape, key: string): string =>
  Object.hasOwn(clientKeys, key) ? (clientKeys[key] as string) : key;

/**
 * Variables, and the fields of `rows(…)`, keep the names that their author chose. A composite
 * value's fields are renamed as in a result, so that what was read can be written back.
 */
export function renameInVariables(
  variables: Shape,
  { entry }: CompiledQuery,
  keyCase: KeyCase,
): ClientShape {
  if (keyCase !== "camel") return variables;
  const rename = (shape: Shape): Shape => withClientKeys(shape, keyCase);
  const properties = Object.entries(variables.properties ?? {}).map(([name, shape]) => {
    const isRows = entry.parameters?.[name]?.fields !== undefined;
    return [name, isRows ? mapParts(shape, (row) => mapParts(row, rename)) : rename(shape)];
  });
  return { ...variables, properties: Object.fromEntries(properties) };
}

export const clientVariables = (
  query: CompiledQuery,
  keyCase: KeyCase,
  includeProvided = false,
): ClientShape => renameInVariables(variablesShape(query, includeProvided), query, keyCase);

/** For each two keys of one object that would become one, a sentence that says so. */
export function findKeyClashes(shape: ClientShape): string[] {
  const keys = Object.keys(shape.properties ?? {});
  const clashes = [...Map.groupBy(keys, (key) => findClientKey(shape, key))].flatMap(
    ([camel, [first, second]]) =>
      second === undefined ? [] : [`"${first}" and "${second}" would both be "${camel}"`],
  );
  mapParts(shape, (part) => {
    clashes.push(...findKeyClashes(part));
    return part;
  });
  return clashes;
}
