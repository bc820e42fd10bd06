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

/** Two files may hold one query under one name. It is then one entry, with the routes of both. */
export function mergeSameEntries(entries: Entry[]): Map<string, Entry> {
  const byIdentity = new Map<string, Entry>();
  for (const entry of entries) {
    const identity = `${entry.name}\0${entry.hash}`;
    const earlier = byIdentity.get(identity)?.routes;
    const routes = earlier && [...new Set([...earlier, ...(entry.routes ?? [])])];
    byIdentity.set(identity, routes ? { ...entry, routes } : entry);
  }
  return byIdentity;
}

export function printWhitelist(entries: Entry[]): string {
  const sorted = [...mergeSameEntries(entries)]
    .sort(([left], [right]) => (left < right ? -1 : 1))
    .map(([, entry]) => entry);
  return `${print(sorted, 0)}\n`;
}
