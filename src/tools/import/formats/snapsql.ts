import { parse } from "yaml";
import { messageOf } from "../../../base/diagnostics.ts";
import type { Span } from "../../../base/source-file.ts";
import {
  depthChange,
  identifierOf,
  isSignificant,
  keyword,
  type Token,
} from "../../../language/tokens.ts";
import { type Draft, refuse } from "../draft.ts";
import type { ImportFormat } from "../format.ts";
import { type Cursor, commentLines, endsValue, findCloser, isName, lex } from "../lexer.ts";
import { refuseSplices } from "../splices.ts";
import { toCondition, valueOfExpression } from "./snapsql-expressions.ts";
import { isRecord, SnapParameters } from "./snapsql-parameters.ts";

export type Settings = Record<string, unknown>;

const LITERAL_AFTER_SPACE = /[ \t]+(?=['\d]|(?:true|false|null)\b)/iy;

export function readYaml(text: string, at: Span): Settings {
  try {
    const value: unknown = parse(text, { logLevel: "error" }) ?? {};
    if (isRecord(value)) return value;
  } catch (error) {
    refuse(
      at,
      `This YAML cannot be read: ${messageOf(error).replace(/ at line .*/s, "")}.`,
      "Correct it.",
    );
  }
  return refuse(at, "This is not a YAML map.", "Write one name: value to a line.");
}

/** Stops at the bracket that closes the one that is open. */
function skipBrackets(cursor: Cursor): void {
  for (let open = 1; !cursor.atEnd; cursor.next()) {
    open += depthChange(cursor.peek());
    if (open === 0) return;
  }
}

/** Moves past the value that lets the template run as plain SQL, if there is one. */
function skipDummy(cursor: Cursor, isList: boolean): void {
  const opensList = keyword(cursor.previous()) === "(" && keyword(cursor.previous(2)) === "in";
  if (isList && opensList) skipBrackets(cursor);
  if (keyword(cursor.previous()) === "in") cursor.take(/\s+(?=\()/y);
  cursor.take(LITERAL_AFTER_SPACE);
  cursor.take(/[-+](?=\d)|array(?=\[)/iy);
  if (cursor.atEnd) return;
  const token = cursor.peek();
  if (
    token.kind !== "punctuation" &&
    isSignificant(token) &&
    (endsValue(token) || /^(true|false|null)$/.test(keyword(token)))
  )
    cursor.next();
  // The rest of DATE '2024-05-31'.
  if (token.kind === "word" && endsValue(token) && cursor.take(/[ \t]+(?=')/y)) cursor.next();
  if (!cursor.take(/[([]/y)) return;
  skipBrackets(cursor);
  cursor.take(/[)\]]/y);
}

/** SnapSQL drops a comma that nothing follows. */
function withoutTrailingCommas(body: Token[]): Token[] {
  const significant = body.filter(isSignificant);
  const endsList = (next: Token | undefined): boolean =>
    !next || /^(from|where|returning|on|order|limit|\)|;)$/.test(keyword(next));
  const trailing = new Set(
    significant.filter((token, index) => token.text === "," && endsList(significant[index + 1])),
  );
  return body.filter((token) => !trailing.has(token));
}

/**
 * SnapSQL nests `posts__title`, and does not say whether there can be several. A plural is taken to
 * mean so.
 */
function nestColumns(draft: Draft): void {
  const significant = draft.body.filter(isSignificant);
  const aliases = significant.filter(
    (token, index) => isName(token) && keyword(significant[index - 1]) === "as",
  );
  const nested = aliases.filter((token) => /[^_]__[^_]/.test(token.text));
  if (!nested[0]) return;
  const names = new Set(nested.map(identifierOf));
  draft.body = draft.body.map((token) => {
    const name = isName(token) && names.has(identifierOf(token)) ? identifierOf(token) : "";
    const listed = name.replace(/(?<=[^su_]s|children|people)__/g, "[]__");
    return listed === name
      ? token
      : { ...token, kind: "quoted", text: draft.dialect.quoteName(listed), name: listed };
  });
  draft.modifiers.push("nested");
  const message =
    "Columns with __ in their names are nested: under a plural name as a list, otherwise as one object.";
  draft.note(nested[0], message, 'Write "a[]__b" for a list, and a__b for an object.');
}

class TemplateReader {
  private readonly draft: Draft;
  private readonly parameters: SnapParameters;
  /**
   * For each open directive: where a loop's row starts among the tokens, or undefined for a
   * condition.
   */
  private readonly open: (number | undefined)[] = [];

  constructor(draft: Draft) {
    this.draft = draft;
    this.parameters = new SnapParameters(draft);
  }

  apply(settings: Settings, at: Span): Token[] {
    const {
      function_name: functionName,
      name,
      description,
      parameters,
      response_affinity: affinity,
    } = settings;
    const title =
      functionName ?? (typeof name === "string" && !name.includes(" ") ? name : undefined);
    if (typeof title === "string") this.draft.name = title;
    if (affinity === "one") this.draft.modifiers.push("one");
    this.parameters.declare(parameters);
    return commentLines(typeof description === "string" ? description : "", at);
  }

  rewrite(cursor: Cursor): Token[] | undefined {
    const [, sign, text = ""] = /^\/\*([=#$])(?!\1)(.*)\*\/$/s.exec(cursor.peek().text) ?? [];
    if (!sign) return undefined;
    const at = cursor.next();
    if (sign === "$")
      refuse(at, "This is a constant from SnapSQL's own config.", "Write its value out.");
    if (sign === "#") return this.directive(text, at, cursor);
    const sql = valueOfExpression(text, at, this.parameters, this.draft.dialect);
    const isBareList = keyword(cursor.previous()) === "in";
    const fillsRow = keyword(cursor.previous()) === "values";
    if (fillsRow)
      refuse(
        at,
        "A parameter stands for whole rows here.",
        "Write the row out inside /*# for … */.",
      );
    skipDummy(cursor, this.parameters.mayBeList(text.trim()));
    return cursor.synthesize(isBareList ? `(${sql})` : sql);
  }

  private directive(text: string, at: Token, cursor: Cursor): Token[] {
    const [, word = "", rest = ""] =
      /^\s*(else\s*if|if|else|end\s*(?:if|for)?|for)\b(?!:)(.*)$/s.exec(text) ?? [];
    const kind = word.replace(/\s/g, "").replace(/^end.*/, "end");
    if (kind === "") return this.apply(readYaml(text, at), at);
    if (kind === "for") {
      const [, item, list] = /^\s*(\w+)\s*(?::|\bin\b)\s*([\w.]+)\s*$/.exec(rest) ?? [];
      if (!item || !list || this.open.length > 0) this.refuseLoop(at);
      this.parameters.startLoop(item, list, at);
      this.open.push(cursor.tokens.length);
      return [];
    }
    if (kind === "if") this.open.push(undefined);
    const loopStart = kind === "end" ? this.open.pop() : undefined;
    if (loopStart !== undefined) return this.endLoop(cursor.tokens.splice(loopStart), at);
    const condition = kind.endsWith("if") ? ` ${toCondition(rest, at, this.parameters)}` : "";
    return this.draft.synthesize(`/*# ${kind}${condition} */`, at);
  }

  private endLoop(tokens: Token[], at: Span): Token[] {
    const row = withoutTrailingCommas(tokens);
    const significant = row.filter(isSignificant);
    const [open, close] = [significant[0], findCloser(significant, 0)];
    const isOneRow = open?.text === "(" && close === significant.at(-1);
    if (!isOneRow || !close || row.some((token) => token.kind === "directive"))
      this.refuseLoop(open ?? at);
    this.draft.repeats.push({ ...this.parameters.endLoop(), open, close });
    return row;
  }

  private refuseLoop(at: Span): never {
    return refuse(
      at,
      "A loop is converted only where it makes the rows of VALUES.",
      "Pass a list, or rows(…).",
    );
  }
}

/** `settings` are those of a Markdown page. A .sql file has its own in a comment. */
export function readSnapTemplate(draft: Draft, sql: Span, settings: Settings = {}): void {
  const reader = new TemplateReader(draft);
  const comments = reader.apply(settings, draft.span);
  draft.body = [
    ...comments,
    ...withoutTrailingCommas(lex(sql, draft.dialect, (cursor) => reader.rewrite(cursor))),
  ];
  refuseSplices(draft);
  nestColumns(draft);
}

export const snapsql: ImportFormat = { read: (draft, sql) => readSnapTemplate(draft, sql) };
