import type { Entry } from "./entry.ts";

function inline(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(inline).join(", ")}]`;
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  const members = printMembers(value).map(
    ([key, member]) => `${JSON.stringify(key)}: ${inline(member)}`,
  );
  return members.length === 0 ? "{}" : `{ ${members.join(", ")} }`;
}

const printMembers = (value: object): [string, unknown][] =>
  Object.entries(value).filter(([, member]) => member !== undefined);

/** One line for each variable and column, so that a diff shows just what changed. */
function print(value: unknown, depth: number): string {
  const members = typeof value === "object" && value !== null ? printMembers(value) : [];
  const isWordList = Array.isArray(value) && value.every((item) => typeof item === "string");
  if (depth === 3 || members.length === 0 || isWordList) return inline(value);
  const indent = "  ".repeat(depth);
  const [open, close] = Array.isArray(value) ? "[]" : "{}";
  const lines = members.map(
    ([key, member]) =>
      `${indent}  ${open === "{" ? `${JSON.stringify(key)}: ` : ""}${print(member, depth + 1)}`,
  );
  return `${open}\n${lines.join(",\n")}\n${indent}${close}`;
}

export function printWhitelist(entries: Entry[]): string {
  const byIdentity = new Map(entries.map((entry) => [`${entry.name}\0${entry.hash}`, entry]));
  const sorted = [...byIdentity.keys()].sort().map((identity) => byIdentity.get(identity));
  return `${print(sorted, 0)}\n`;
}
