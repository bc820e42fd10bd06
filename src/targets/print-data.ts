import { propertyKey, quote } from "./names.ts";

const WIDTH = 120;

/** How a language writes the parts of a literal that differ from JSON. */
export interface DataSyntax {
  key(name: string): string;
  scalar(value: string | number | boolean | null): string;
  indent: string;
}

const JAVASCRIPT: DataSyntax = {
  // A plain __proto__ key would set the prototype.
  key: (name) => (name === "__proto__" ? `[${quote(name)}]` : propertyKey(name)),
  scalar: (value) => (typeof value === "string" ? quote(value) : String(value)),
  indent: "  ",
};

/** JSON data as a literal, with each part on one line if it fits. */
export function printData(value: unknown, syntax: DataSyntax = JAVASCRIPT, margin = ""): string {
  if (typeof value !== "object" || value === null) return syntax.scalar(value as string);
  const inner = margin + syntax.indent;
  const members = Array.isArray(value)
    ? value.map((item) => printData(item, syntax, inner))
    : Object.entries(value).flatMap(([name, member]) =>
        member === undefined ? [] : [`${syntax.key(name)}: ${printData(member, syntax, inner)}`],
      );
  const [open, close] = Array.isArray(value) ? "[]" : "{}";
  const line = `${open}${members.join(", ")}${close}`;
  if (!line.includes("\n") && inner.length + line.length < WIDTH - 20) return line;
  return `${open}\n${members.map((member) => `${inner}${member},\n`).join("")}${margin}${close}`;
}
