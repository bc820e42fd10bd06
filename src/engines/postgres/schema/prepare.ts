import { gather } from "../../../base/diagnostics.ts";
import type { Edit } from "../../../base/source-file.ts";
import { keyword, type Token } from "../../../language/tokens.ts";
import { createScriptReader } from "../../../schema/script-reader.ts";
import { variableEdits } from "../../../schema/templates.ts";
import { tokenizeSql } from "../dialect/lexer.ts";
import { quoteIdentifier } from "../dialect/names.ts";
import { quoteLiteral } from "../sql.ts";
import { guessedUndoes, type ScriptStatement, splitScript } from "./script.ts";

const QUOTING = { quoteName: quoteIdentifier, quoteString: quoteLiteral };

/** The tokens of a statement, with those inside the body of an SQL or PL/pgSQL function. */
function withBodyTokens({ tokens, opening }: ScriptStatement): Token[] {
  const isCode = /^(do|create( or replace)? (function|procedure))\b/.test(opening);
  const words = tokens.filter(({ kind }) => kind !== "space" && kind !== "comment");
  const language =
    words.find((_, index) => keyword(words[index - 1]) === "language")?.text ?? "plpgsql";
  if (!isCode || !/^\W?(plpg)?sql\W?$/i.test(language)) return tokens;
  const body = words.find(
    ({ text, kind }, index) =>
      kind === "string" && text.startsWith("$") && keyword(words[index - 1]) !== "default",
  );
  if (!body) return tokens;
  const tag = body.text.indexOf("$", 1) + 1;
  const inner = gather([], () => tokenizeSql(body.text.slice(tag, -tag))) ?? [];
  const start = body.start + tag;
  return [
    ...tokens,
    ...inner.map((one) => ({ ...one, start: start + one.start, end: start + one.end })),
  ];
}

/** psql's `\set name value`, where the value is written out. */
function psqlVariables(text: string): Record<string, string> {
  const settings = [
    ...text.matchAll(/^\\set[ \t]+(\w+)[ \t]+(?:'((?:[^'\\\n]|'')*)'|([^\s`':]+))[ \t]*$/gm),
  ];
  // One that is set twice has a different value in different places.
  const once = settings.filter(
    ([, name]) => settings.filter((other) => other[1] === name).length === 1,
  );
  return Object.fromEntries(
    once.map(([, name, quoted, bare]) => [name, quoted?.replaceAll("''", "'") ?? bare]),
  );
}

/**
 * Unlike the config's variables, psql's are not replaced in strings. `:{?name}` asks whether there
 * is one.
 */
function psqlEdits(text: string, declared: Record<string, string>): Edit[] {
  if (!/^\s*\\(set|if|elif)\b/m.test(text)) return [];
  const own = Object.fromEntries(
    Object.entries(psqlVariables(text)).filter(([name]) => !Object.hasOwn(declared, name)),
  );
  const plainSql = text.replace(/^\s*\\.*/gm, (line) => " ".repeat(line.length));
  const quoted = (gather([], () => tokenizeSql(plainSql)) ?? []).filter(
    ({ kind }) => kind === "string" || kind === "quoted",
  );
  const tests = [...text.matchAll(/(?<=^\s*\\(?:el)?if\s+):\{\?(\w+)\}/gm)].flatMap(
    ({ 0: whole, 1: name = "", index }) =>
      Object.hasOwn(declared, name)
        ? { start: index, end: index + whole.length, text: "true" }
        : [],
  );
  return [
    ...tests,
    ...variableEdits(text, own, QUOTING).filter(
      (edit) => !quoted.some(({ start, end }) => start <= edit.start && edit.start < end),
    ),
  ];
}

export const scripts = createScriptReader({
  title: "Postgres",
  nameInFiles: /^postgres$/,
  ...QUOTING,
  split: splitScript,
  guessUndoes: guessedUndoes,
  listCodeTokens: withBodyTokens,
  shellEdits: psqlEdits,
});
