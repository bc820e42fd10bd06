import type { Modifier } from "../../../language/header.ts";
import { foldCase, keyword, type Token, topLevel } from "../../../language/tokens.ts";
import { type Draft, refuse } from "../draft.ts";
import type { ImportFormat } from "../format.ts";
import { type Cursor, commentLines, endsValue, lex } from "../lexer.ts";
import { namePositionals } from "../positional-names.ts";

const COMMANDS = new Map<string, Modifier>([
  ["one", "one"],
  ["many", "many"],
  ["exec", "exec"],
  ["execrows", "execresult"],
  ["execresult", "execresult"],
  ["execlastid", "execresult"],
  ["copyfrom", "execresult"],
  ["batchone", "one"],
  ["batchmany", "many"],
  ["batchexec", "exec"],
]);

const NAME = String.raw`[\p{L}_][\p{L}\p{N}_]*`;
const QUOTED = `"(?:[^"]|"")+"`;
const MACRO = new RegExp(
  String.raw`sqlc\s*\.\s*(arg|narg|slice|embed)\s*\(\s*('[^']+'|(?:${QUOTED}|${NAME})(?:\.(?:${QUOTED}|${NAME}))*)\s*\)`,
  "iuy",
);
// Formatters put a space after the @, which sqlc allows.
const AT_NAME = new RegExp(`@[ \\t]*(${NAME}|${QUOTED})`, "uy");
const PREFIXED_NAME = new RegExp(`[:$](${NAME})`, "uy");
/** The `=` of `id=@id`, but no part of `<@`, `@@` or `^@`. */
const OPERATOR_BEFORE_AT = /(?![<^]@|--|\/\*)[-+*/<>=~!%^&|?#]+(?=@[\p{L}_"])/uy;
const SQLCX_PARAM = /--\s*@param\s+\$(\d+)\s+([^\s:]+)[ \t]*(.*)\n?/y;

function namedVariable(draft: Draft, written: string, cursor: Cursor, macro = "arg"): Token[] {
  const name = written.replace(/^["']|["']$/g, "");
  const parameter = draft.parameter(foldCase(name), cursor.span, name);
  if (macro === "narg") parameter.optional = true;
  if (macro === "slice") parameter.list = true;
  return draft.variableFor(parameter, cursor.span);
}

function rewriteMacro(draft: Draft, cursor: Cursor): Token[] | undefined {
  const [, macro = "", argument = ""] = cursor.take(MACRO) ?? [];
  if (!macro) return undefined;
  if (foldCase(macro) !== "embed") return namedVariable(draft, argument, cursor, foldCase(macro));
  const tokens = cursor.synthesize(`${argument.replaceAll("'", "")}.*`);
  draft.embeds.push(...tokens.slice(0, 1));
  return tokens;
}

/** sqlc also takes `?`, `?1`, `:name` and `$name`, from MySQL and SQLite. */
function rewriteForeign(draft: Draft, cursor: Cursor): Token[] | undefined {
  const first = cursor.source.text[cursor.offset] ?? "";
  if (!/[?:$]/.test(first)) return undefined;
  // Where the database has no such placeholder, these may be operators, or parts of a slice.
  const isOwn = cursor.peek().kind === "positional";
  const mayBeOther =
    first === "$" || endsValue(cursor.previous()) || keyword(cursor.previous()) === "[";
  if (!isOwn && mayBeOther) return undefined;
  const name = cursor.take(PREFIXED_NAME)?.[1];
  if (name) return namedVariable(draft, name, cursor);
  const mark = cursor.take(isOwn ? /[?:](\d*)/y : /\?(\d*)(?![-|&#]\s)/y);
  if (!mark) return undefined;
  const numbers = cursor.tokens.flatMap((token) =>
    token.kind === "positional" ? [Number(token.text.slice(1))] : [],
  );
  return cursor.synthesize(`$${mark[1] || Math.max(0, ...numbers) + 1}`);
}

function rewrite(draft: Draft, cursor: Cursor): Token[] | undefined {
  const [, number, label = "", doc] = cursor.take(SQLCX_PARAM) ?? [];
  if (number) {
    draft.parameter(`$${Number(number)}`, cursor.span, label).doc = doc;
    return [];
  }
  const operator = cursor.take(OPERATOR_BEFORE_AT)?.[0];
  if (operator) return cursor.synthesize(operator);
  const name = cursor.take(AT_NAME)?.[1];
  return name
    ? namedVariable(draft, name, cursor)
    : (rewriteMacro(draft, cursor) ?? rewriteForeign(draft, cursor));
}

/** `:copyfrom` takes a list, of which the statement shows one row. */
function repeatRow(draft: Draft): void {
  namePositionals(draft);
  const tokens = topLevel(draft.body);
  const values = tokens.findIndex((token) => keyword(token) === "values");
  const [open, close] = tokens.slice(values + 1);
  if (values === -1 || !open || !close)
    refuse(draft.span, ":copyfrom needs INSERT … VALUES (…).", "Write one row of parameters.");
  const fields = new Map(
    [...draft.parameters.values()].map((parameter) => [parameter.name, parameter]),
  );
  draft.repeats.push({
    list: draft.parameter("the rows", draft.span, "rows"),
    open,
    close,
    fields,
  });
}

/** sqlc, and sqlcx, which adds `-- @param $1 name`. */
export const sqlc: ImportFormat = {
  header: /^(?:--|\/\*)\s*name\s*:\s*([^\s:(]+)(?:\s*:(\w+)\b(.*?))?\s*(?:\*\/)?$/is,
  oneStatement: true,
  read(draft, sql, [, , written, remark = ""]) {
    const command = written?.toLowerCase();
    const isLacking = command === "execlastid" && !draft.reportsInsertId;
    const modifier = isLacking ? undefined : COMMANDS.get(command ?? "");
    if (command && !modifier) {
      const hint =
        "Use :one, :many, :exec or :execrows. To get a new row's id, use :one with RETURNING id.";
      refuse(draft.span, `Squeal has nothing like :${written}.`, hint);
    }
    if (modifier) draft.modifiers.push(modifier);
    const comments = commentLines(remark.replace(/^\s*--/, ""), draft.span);
    draft.body = [...comments, ...lex(sql, draft.dialect, (cursor) => rewrite(draft, cursor))];
    if (command === "copyfrom") repeatRow(draft);
    if (command === "execlastid")
      draft.note(draft.span, ":execlastid is now :execresult.", "The id is its lastInsertId.");
    if (command?.startsWith("batch")) {
      const message = `:${command} is now :${modifier}, which takes one set of variables.`;
      draft.note(draft.span, message, "Call it once for each item, or rewrite it with rows(…).");
    }
  },
};
