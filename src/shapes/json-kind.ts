/**
 * What a type looks like to a client, by its name. Types of one look can stand in for each other.
 */
export function jsonKind(typeName: string): string {
  if (typeName.endsWith("[]")) return `${jsonKind(typeName.slice(0, -2))}[]`;
  if (/^(int[24]|float[48])$/.test(typeName)) return "number";
  return /^jsonb?$/.test(typeName) ? "json" : /^(bool|bytea)$/.test(typeName) ? typeName : "string";
}
