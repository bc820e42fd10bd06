import type { Shape } from "../../../shapes/shape.ts";

const INT4_LIMIT = 2 ** 31;

/** The Postgres type for a shape, where its place in the SQL does not decide. */
export function naturalType(shape: Shape): string {
  if (shape.json || !shape.type || shape.type === "object") return "jsonb";
  if (shape.type === "array") return `${naturalType(shape.items ?? {}).replace(/\[\]$/, "")}[]`;
  if (shape.type === "boolean") return "bool";
  if (shape.type === "number") return "float8";
  if (shape.type === "integer") {
    const bounds = [shape.minimum, shape.maximum, ...(shape.enum ?? [])].map((bound) =>
      Math.abs(Number(bound ?? 0)),
    );
    // A plain `int` is bounded only by what JSON can carry, which is no reason to choose int8.
    return bounds.some((bound) => bound > INT4_LIMIT && bound !== Number.MAX_SAFE_INTEGER)
      ? "int8"
      : "int4";
  }
  if (shape.format === "bytes") return "bytea";
  return !shape.format || /^(email|s3Path|postgres)$/.test(shape.format) ? "text" : shape.format;
}

/** What a type looks like to a client. Types of one kind can stand in for each other. */
export function jsonKind(typeName: string): string {
  if (typeName.endsWith("[]")) return `${jsonKind(typeName.slice(0, -2))}[]`;
  if (/^(int[24]|float[48])$/.test(typeName)) return "number";
  if (/^jsonb?$/.test(typeName)) return "json";
  return /^(bool|bytea)$/.test(typeName) ? typeName : "string";
}
