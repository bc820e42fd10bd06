import type { Settings } from "../../config/settings.ts";
import type { CompiledQuery } from "../../model/compiled-query.ts";
import { isAnyJson, isWritten, mapParts, type Shape } from "../../shapes/shape.ts";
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

const listMembers = (shape: Shape): Shape[] => shape.anyOf?.flatMap(listMembers) ?? [shape];

/** What another member of a union may hold in the place of a part. `pick` finds the same part. */
function listRivalParts(rival: Shape, pick: (other: Shape) => Shape | undefined): Shape[] {
  if (isAnyJson(rival)) return [rival];
  if (rival.maxItems === 0) return [];
  const same = pick(rival) ?? rival.items ?? rival.additionalProperties;
  return same ? [same] : (rival.prefixItems ?? []);
}

/**
 * The client cannot tell which member of a union an object came from. So the objects that may stand
 * in one place are renamed together: if the query builds one of them, and none is data.
 */
function hasNamesForKeys(rivals: Shape[]): boolean {
  const objects = rivals.filter((one) => one.type === "object" || isAnyJson(one));
  return objects.some((one) => one.built) && objects.every(isWritten);
}

/** Renames the keys that SQL gave. Those of stored JSON are data, and stay. */
export const withClientKeys = (shape: Shape, keyCase: KeyCase): ClientShape =>
  keyCase === "camel" ? renameKeys(shape, [shape], false) : shape;

/** `alternatives` has all that may stand in the shape's place, the shape included. */
function renameKeys(shape: Shape, alternatives: Shape[], inJson: boolean): ClientShape {
  const isJson = inJson || shape.json === true;
  const rivals = alternatives.flatMap(listMembers);
  const mapped = mapParts(shape, (part, pick) => {
    const others = shape.anyOf ? rivals : rivals.flatMap((one) => listRivalParts(one, pick));
    return renameKeys(part, others, isJson);
  });
  const renamed = Object.keys(shape.properties ?? {})
    .map((key) => [key, camelCaseKey(key)])
    .filter(([key, camel]) => key !== camel);
  const isStored = isJson && !hasNamesForKeys(rivals);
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
