import type { Parameters } from "./connection.ts";

/** A parameter as people see it. Two that differ never print the same. */
export function printParameter(value: Parameters[number]): string {
  if (value === null) return "NULL";
  if (typeof value === "string") return JSON.stringify(value);
  if (value instanceof Uint8Array) return `x'${Buffer.from(value).toString("hex")}'`;
  const digits = Object.is(value, -0) ? "-0" : String(value);
  return typeof value === "number" && /^-?\d+$/.test(digits) ? `${digits}.0` : digits;
}
