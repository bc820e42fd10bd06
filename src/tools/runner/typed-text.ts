import type { Shape } from "../../shapes/shape.ts";

export function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

/**
 * The JSON for what someone typed as a variable's value. Text needs no quotes, and a number keeps
 * its digits.
 */
export function jsonOfTypedText(shape: Shape | undefined, text: string): string {
  const isText = shape?.type === "string" && !shape.json;
  // Where the word cannot be the value, it can only mean null.
  const meansNull =
    text === "null" && (shape?.format ?? shape?.enum) !== undefined && !shape?.enum?.includes(text);
  return (isText && !meansNull) || !isJson(text) ? JSON.stringify(text) : text;
}

export const jsonObject = (members: [name: string, json: string][]): string =>
  `{${members.map(([name, json]) => `${JSON.stringify(name)}:${json}`).join()}}`;
