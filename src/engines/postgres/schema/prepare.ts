import { type Diagnostic, gather, warningAt } from "../../../base/diagnostics.ts";
import {
  type Edit,
  edited,
  type SourceFile,
  type Span,
  spanAt,
} from "../../../base/source-file.ts";
import { keyword, type Token } from "../../../language/tokens.ts";
import { tokenizeSql } from "../dialect/lexer.ts";
import { quoteIdentifier } from "../dialect/names.ts";
import { quoteLiteral } from "../sql.ts";
import { type ScriptStatement, splitScript } from "./script.ts";

// What is done to a schema file's text before any database sees it.

/**
 * `${NAME}` (Flyway, Liquibase), `{{.NAME}}` (tern), and `:NAME`, `:'NAME'` and `:"NAME"` (psql,
 * Graphile Migrate).
 */
const VARIABLE = /\$\{([\w.:-]+)\}|\{\{\s*\.(\w+)\s*\}\}|(?<!:):(?:(['"])(\w+)\3|([A-Za-z_]\w*))/g;
const TERN_ACTION =
  /^[ \t]*\{\{-?\s*(?:if\s+eq\s+\.(?<left>\w+)\s+"(?<right>[^"]*)"|if\s+\.(?<flag>\w+)|template\s+"(?<path>[^"]+)"(?:\s+\.)?|(?<word>else|end))\s*-?\}\}[ \t]*$/gm;
const ODD_SPACE = /[^\S \t\n\f\v]/g;
const PLAY_MARKER = /^(#|--)[- \t]*!Ups\b/im;

function variableEdits(text: string, variables: Record<string, string>): Edit[] {
  if (Object.keys(variables).length === 0) return [];
  return [...text.matchAll(VARIABLE)].flatMap(
    ({ 0: whole, 1: braced, 2: dotted, 3: quote, 4: quoted, 5: bare, index }) => {
      const name = braced ?? dotted ?? quoted ?? bare ?? "";
      if (!Object.hasOwn(variables, name)) return [];
      const value = variables[name] ?? "";
      const written =
        quote === undefined ? value : quote === "'" ? quoteLiteral(value) : quoteIdentifier(value);
      return [{ start: index, end: index + whole.length, text: written }];
    },
  );
}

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

/** Postgres would take a no-break space for a letter. */
function oddSpaces(source: SourceFile): Span[] {
  if (source.text.search(ODD_SPACE) === -1) return [];
  return (gather([], () => splitScript(source)) ?? []).flatMap((statement) =>
    withBodyTokens(statement).flatMap(({ kind, start, end }) =>
      kind === "space" && start >= statement.span.start && end <= statement.span.end
        ? [...source.text.slice(start, end).matchAll(ODD_SPACE)].map(({ index }) =>
            spanAt(source, start + index),
          )
        : [],
    ),
  );
}

/**
 * The parts of Go's templates that tern's files use, each on a line of its own. A variable with no
 * value is false.
 */
function ternEdits(
  text: string,
  variables: Record<string, string>,
  include: (path: string) => string,
): Edit[] {
  const edits: Edit[] = [];
  const open: boolean[] = [];
  let previousEnd = 0;
  for (const { 0: whole, groups: { left, right, flag, path, word } = {}, index } of text.matchAll(
    TERN_ACTION,
  )) {
    const wasShown = open.every(Boolean);
    if (word !== undefined && open.length === 0) continue;
    if (word === "end") open.pop();
    else if (word === "else") open.push(!open.pop());
    else if (path === undefined)
      open.push(flag === undefined ? variables[left ?? ""] === right : Boolean(variables[flag]));
    const pasted = wasShown && path !== undefined ? include(path) : "";
    edits.push({ start: wasShown ? index : previousEnd, end: index + whole.length, text: pasted });
    previousEnd = index + whole.length;
  }
  return edits;
}

/**
 * Play starts a comment with `#`, and writes `;;` for a semicolon that does not end a statement.
 */
function playEdits(text: string): Edit[] {
  return [...(PLAY_MARKER.test(text) ? text.matchAll(/^#|;;/gm) : [])].map(
    ({ 0: found, index }) => ({
      start: index,
      end: index + found.length,
      text: found === "#" ? "--" : ";",
    }),
  );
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
    ...variableEdits(text, own).filter(
      (edit) => !quoted.some(({ start, end }) => start <= edit.start && edit.start < end),
    ),
  ];
}

/** After `-- +goose ENVSUB ON`, a variable may have a fallback: `${REGION:-eu}`. */
function gooseEdits(text: string, variables: Record<string, string>): Edit[] {
  const found = /\+goose\s+envsub\s+on/i.test(text)
    ? [...text.matchAll(/\$\{(\w+):?-([^}]*)\}/g)]
    : [];
  return found.map(({ 0: whole, 1: name = "", 2: fallback = "", index }) => ({
    start: index,
    end: index + whole.length,
    text: (Object.hasOwn(variables, name) && variables[name]) || fallback,
  }));
}

/** `include` is for a file of tern's, and reads one that it names. */
export function prepareSchemaFile(
  source: SourceFile,
  variables: Record<string, string>,
  include: ((path: string) => SourceFile) | undefined,
): SourceFile {
  const { text } = source;
  const templates = include
    ? ternEdits(
        text,
        variables,
        (path) => prepareSchemaFile(include(path), variables, undefined).text,
      )
    : [];
  const spaces = oddSpaces(source).map(({ start, end }) => ({ start, end, text: " " }));
  const others = [
    ...variableEdits(text, variables),
    ...psqlEdits(text, variables),
    ...gooseEdits(text, variables),
    ...spaces,
    ...playEdits(text),
  ];
  const isOutside = ({ start }: Edit): boolean =>
    !templates.some((edit) => edit.start <= start && start < edit.end);
  return edited(source, [...templates, ...others.filter(isOutside)]);
}

/** For a statement that Postgres has rejected at `offset`: the variable in it that may be why. */
export function undeclaredVariable(
  { span, tokens }: ScriptStatement,
  offset: number | undefined,
): string | undefined {
  const found = [...span.source.text.slice(span.start, span.end).matchAll(VARIABLE)].filter(
    ({ 0: whole, index }) => {
      const at = span.start + index;
      const kind = tokens.find(({ start, end }) => start <= at && at < end)?.kind;
      const isAtError = offset !== undefined && at <= offset && offset < at + whole.length;
      // Elsewhere, a colon may be an array's slice or part of a time.
      return isAtError || (kind !== "comment" && /^(\$|\{|:[A-Z][A-Z\d_]{2,}$)/.test(whole));
    },
  );
  const nearest =
    found.findLast(({ index }) => offset !== undefined && span.start + index <= offset) ?? found[0];
  return nearest?.[0];
}

/**
 * For a file that a database has applied, perhaps before Squeal read these characters as spaces.
 */
export function warnOfOddSpaces({ path, text, written }: SourceFile): Diagnostic[] {
  const message =
    "This applied file has no-break spaces, which may have become part of names in the database.";
  const hint =
    "Squeal reads them as spaces. Check the names in the database, and rename any that have them.";
  return oddSpaces({ path, text: written?.text ?? text })
    .slice(0, 1)
    .map((span) => warningAt(span, "pasted-character", message, hint));
}

export function warnOfCurlyQuotes(source: SourceFile): Diagnostic[] {
  const CURLY = /[\u2018\u2019\u201C\u201D\u201E]/;
  if (!CURLY.test(source.text)) return [];
  const tokens = (gather([], () => splitScript(source)) ?? []).flatMap(
    (statement) => statement.tokens,
  );
  const word = tokens.find(({ kind, text }) => kind === "word" && CURLY.test(text));
  const message = "Postgres takes these curly quotes for part of a name.";
  return word
    ? [
        warningAt(
          word,
          "pasted-character",
          message,
          `Use straight ones: " for a name, ' for a string.`,
        ),
      ]
    : [];
}
