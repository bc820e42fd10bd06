import type { CompiledQuery } from "../model/compiled-query.ts";

export interface NamedQuery {
  /** No other query in the project has it. */
  name: string;
  query: CompiledQuery;
}

/** `list-notes`, `list_notes` and `ListNotes` all give `ListNotes`. */
export function pascalCase(name: string): string {
  const words = name.normalize("NFC").split(/[^\p{L}\p{Nd}\p{Mn}\p{Mc}]+/u);
  const shouted = name === name.toUpperCase();
  const joined = words
    .map((word) =>
      word.replace(
        /^(.)(.*)$/su,
        (_, first, rest) => first.toUpperCase() + (shouted ? rest.toLowerCase() : rest),
      ),
    )
    .join("");
  return /^\p{ID_Start}/u.test(joined) ? joined : `_${joined}`;
}

export const camelCase = (name: string): string =>
  pascalCase(name).replace(/^./u, (first) => first.toLowerCase());

/**
 * For Python, which reads names in their NFKC form, and hides those that start with an underscore.
 */
export function snakeCase(name: string): string {
  const parted = name
    .normalize("NFKC")
    .replace(/(?<=[\p{Ll}\d])(?=\p{Lu})|(?<=\p{Lu})(?=\p{Lu}\p{Ll}{2})/gu, "_");
  const joined = (parted.toLowerCase().match(/[^\P{XID_Continue}_]+/gu) ?? []).join("_");
  return /^\p{XID_Start}/u.test(joined) ? joined : `n${joined}`;
}

/** The name, with as many underscores after it as it takes to be new. */
export function claim(wanted: string, taken: Set<string>): string {
  let name = wanted;
  while (taken.has(name)) name += "_";
  taken.add(name);
  return name;
}

/** A JavaScript string literal. Line separators are escaped for the sake of older tools. */
export const quote = (text: string): string =>
  JSON.stringify(text).replaceAll("\u2028", "\\u2028").replaceAll("\u2029", "\\u2029");

export const propertyKey = (name: string): string =>
  /^[A-Za-z_$][\w$]*$/.test(name) ? name : quote(name);

export const indent = (text: string): string => text.replaceAll("\n", "\n  ");

/** A doc comment and its line break, or "" if there is nothing to say. */
export function jsDoc(text: string | undefined): string {
  const lines = (text ?? "")
    .trim()
    .replace(/[^\S\t\r\n\u2028\u2029]|\u200b/g, " ")
    .replaceAll("*/", "*\\/")
    .split(/\r\n|[\n\r\u2028\u2029]/);
  if (lines.join("") === "") return "";
  return lines.length === 1
    ? `/** ${lines[0]} */\n`
    : `/**\n${lines.map((line) => ` * ${line}`.trimEnd()).join("\n")}\n */\n`;
}
