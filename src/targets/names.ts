import { relative } from "node:path";
import type { CompiledQuery } from "../model/compiled-query.ts";
import type { TargetProject } from "./target.ts";

export interface NamedQuery {
  /** No other query in the project has it. */
  name: string;
  query: CompiledQuery;
}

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

/** For a target with one namespace: queries of one name are told apart by their files. */
export function nameQueriesApart({ root, queries }: TargetProject): NamedQuery[] {
  const alike = Map.groupBy(queries, ({ query }) => snakeCase(query.entry.name));
  return queries.map(({ path, query }) => {
    const { name } = query.entry;
    if (alike.get(snakeCase(name))?.length === 1) return { name, query };
    const file = relative(root, path).replace(/\.\w+$/, "");
    return { name: snakeCase(file).endsWith(snakeCase(name)) ? file : `${file} ${name}`, query };
  });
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
