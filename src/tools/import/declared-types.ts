import type { Parameter } from "./draft.ts";

/** The type names of TypeScript, Crystal, Go and SnapSQL that Squeal has a type for. */
const TYPES: [RegExp, string][] = [
  [/^(str|string|text|varchar|char|symbol)$/, "string"],
  [/^(u?int(8|16|32)?|integer|smallint)$/, "int"],
  [/^(u?int64|long|bigint)$/, "bigint"],
  [/^(number|float(32|64)?|double)$/, "number"],
  [/^(decimal|numeric|bigdecimal)$/, "decimal"],
  [/^bool(ean)?$/, "boolean"],
  [/^(datetime|timestamp(tz)?)$/, "DateTime"],
  [/^uuid$/, "uuid"],
  [/^email$/, "email"],
  [/^(json|jsonb|json::any)$/, "json"],
];

function squealType(written: string): string | undefined {
  const element = /^(?:(.+)\[\]|\[(.+)\]|array[(<](.+)[)>])$/.exec(written)?.slice(1).join("");
  if (element === undefined) return TYPES.find(([names]) => names.test(written))?.[1];
  const type = squealType(element);
  return type && `${type}[]`;
}

/**
 * Takes over a type that the source declares. One that Squeal has no name for is left to the
 * database.
 */
export function declareType(parameter: Parameter, written: string): void {
  const type = written.toLowerCase().replace(/\s+/g, "");
  const required = type.replace(/\?$|\|(nil|null|undefined)\b/g, "");
  parameter.type = squealType(required);
  parameter.optional = required !== type;
}
