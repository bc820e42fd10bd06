import type { Edit } from "../base/source-file.ts";
import type { Dialect } from "../language/dialect.ts";
import type { SchemaStatement } from "./scripts.ts";

// The variables and templates that migration tools fill in before a database sees a file.

export type Quoting = Pick<Dialect, "quoteName" | "quoteString">;

/**
 * `${NAME}` (Flyway, Liquibase), `{{.NAME}}` (tern), and `:NAME`, `:'NAME'` and `:"NAME"` (psql,
 * Graphile Migrate).
 */
const VARIABLE = /\$\{([\w.:-]+)\}|\{\{\s*\.(\w+)\s*\}\}|(?<!:):(?:(['"])(\w+)\3|([A-Za-z_]\w*))/g;
const TERN_ACTION =
  /^[ \t]*\{\{-?\s*(?:if\s+eq\s+\.(?<left>\w+)\s+"(?<right>[^"]*)"|if\s+\.(?<flag>\w+)|template\s+"(?<path>[^"]+)"(?:\s+\.)?|(?<word>else|end))\s*-?\}\}[ \t]*$/gm;
const PLAY_MARKER = /^(#|--)[- \t]*!Ups\b/im;

export function variableEdits(
  text: string,
  variables: Record<string, string>,
  { quoteName, quoteString }: Quoting,
): Edit[] {
  if (Object.keys(variables).length === 0) return [];
  return [...text.matchAll(VARIABLE)].flatMap(
    ({ 0: whole, 1: braced, 2: dotted, 3: quote, 4: quoted, 5: bare, index }) => {
      const name = braced ?? dotted ?? quoted ?? bare ?? "";
      if (!Object.hasOwn(variables, name)) return [];
      const value = variables[name] ?? "";
      const written =
        quote === undefined ? value : quote === "'" ? quoteString(value) : quoteName(value);
      return [{ start: index, end: index + whole.length, text: written }];
    },
  );
}

/**
 * The parts of Go's templates that tern's files use, each on a line of its own. A variable with no
 * value is false.
 */
export function ternEdits(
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
export function playEdits(text: string): Edit[] {
  return [...(PLAY_MARKER.test(text) ? text.matchAll(/^#|;;/gm) : [])].map(
    ({ 0: found, index }) => ({
      start: index,
      end: index + found.length,
      text: found === "#" ? "--" : ";",
    }),
  );
}

/** After `-- +goose ENVSUB ON`, a variable may have a fallback: `${REGION:-eu}`. */
export function gooseEdits(text: string, variables: Record<string, string>): Edit[] {
  const found = /\+goose\s+envsub\s+on/i.test(text)
    ? [...text.matchAll(/\$\{(\w+):?-([^}]*)\}/g)]
    : [];
  return found.map(({ 0: whole, 1: name = "", 2: fallback = "", index }) => ({
    start: index,
    end: index + whole.length,
    text: (Object.hasOwn(variables, name) && variables[name]) || fallback,
  }));
}

/** For a statement that the database has rejected at `offset`: the variable in it that may be why. */
function undeclaredVariable(
  { span, tokens }: SchemaStatement,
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

/** The hint for a statement that was rejected at `offset`, if a variable with no value may be why. */
export function hintAtVariable(
  statement: SchemaStatement,
  offset: number | undefined,
): string | undefined {
  const variable = undeclaredVariable(statement, offset);
  return (
    variable &&
    `If ${variable} is a variable, give its value under "schemaVariables" in the config.`
  );
}
