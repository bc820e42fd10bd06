import { keyword, type Token } from "../../../language/tokens.ts";
import { type Draft, type Parameter, refuse } from "../draft.ts";
import type { ImportFormat } from "../format.ts";
import { type Cursor, commentLines, enclosingBracket, endsValue, lex } from "../lexer.ts";

/** `(...)` is a list of values, `(a, b)` an object, and `((a, b)...)` a list of objects. */
interface Expansion {
  list: boolean;
  /** As written, each perhaps with a `!`. */
  fields: string[];
}

const PARAM_TAG = /@param\s+(\w+)\s*->\s*\(\s*(?:\.\.\.|\(([^()]*)\)\s*\.\.\.|([^().]*))\s*\)/g;

function readAnnotation(
  draft: Draft,
  comment: string,
): { expansions: Map<string, Expansion>; prose: string } {
  const text = comment.slice(2, -2).replace(/^[ \t]*\*+ ?/gm, "");
  const expansions = new Map<string, Expansion>();
  for (const [, name = "", spread, picked] of text.matchAll(PARAM_TAG)) {
    expansions.set(name, {
      list: picked === undefined,
      fields: (spread ?? picked)?.match(/\w+!?/g) ?? [],
    });
  }
  const prose = text.replace(PARAM_TAG, "").replace(/@name\s+\w+/, "");
  if (/@param\s+\w+\s*->/.test(prose))
    refuse(
      draft.span,
      "This @param is not one that PgTyped knows.",
      "They are (...), (a, b) and ((a, b)...).",
    );
  return { expansions, prose: prose.replace(/^\s+/gm, "") };
}

/** In PgTyped a parameter may be null, unless one of its uses has a `!`. */
function markRequired(parameter: Parameter, required: boolean): Parameter {
  parameter.optional = !required && parameter.optional !== false;
  return parameter;
}

function expandObjects(
  draft: Draft,
  name: string,
  { list, fields: written }: Expansion,
  cursor: Cursor,
): Token[] {
  const at = cursor.span;
  const fields = new Map<string, Parameter>();
  for (const field of written.map((one) => one.replace("!", ""))) {
    const parameter = draft.parameter(`${name}.${field}`, at, list ? `${name}_${field}` : field);
    fields.set(field, markRequired(parameter, written.includes(`${field}!`)));
  }
  const uses = written.map((field) => `{${fields.get(field.replace("!", ""))?.name}}`);
  const row = draft.synthesize(`(${uses.join(", ")})`, at);
  if (!list) {
    const names = [...fields.values()].map((parameter) => parameter.name).join(", ");
    draft.note(
      at,
      `The fields of "${name}" are now variables of their own: ${names}.`,
      "Spread the object.",
    );
    return row;
  }
  draft.repeats.push({
    list: draft.parameter(name, at),
    open: row[0] as Token,
    close: row.at(-1) as Token,
    fields,
  });
  return keyword(cursor.previous()) === "in"
    ? [...draft.synthesize("(", at), ...row, ...draft.synthesize(")", at)]
    : row;
}

function expandList(draft: Draft, name: string, cursor: Cursor): Token[] {
  const list = markRequired(draft.parameter(name, cursor.span), true);
  list.list = true;
  if (keyword(cursor.previous()) === "in") return cursor.synthesize(`({${list.name}})`);
  if (keyword(cursor.previous()) === "(" && keyword(cursor.previous(2)) === "in")
    return draft.variableFor(list, cursor.span);
  return refuse(
    cursor.span,
    `The spread "${name}" is converted only after IN.`,
    "Pass it as an array, with no @param.",
  );
}

/** The colon of `tags[1:n]` starts no parameter. */
const isInSlice = (cursor: Cursor): boolean =>
  endsValue(cursor.previous()) && cursor.tokens[enclosingBracket(cursor.tokens)]?.text === "[";

/** The `!` of `:id!` is part of the placeholder, even before `=`. */
function rewrite(
  draft: Draft,
  expansions: Map<string, Expansion>,
  cursor: Cursor,
): Token[] | undefined {
  if (cursor.source.text[cursor.offset] !== ":" || isInSlice(cursor)) return undefined;
  const [, name, required] = cursor.take(/:([A-Za-z_]\w*)(!?)/y) ?? [];
  if (!name) return undefined;
  const expansion = expansions.get(name);
  if (!expansion)
    return draft.variableFor(
      markRequired(draft.parameter(name, cursor.span), required === "!"),
      cursor.span,
    );
  return expansion.fields.length > 0
    ? expandObjects(draft, name, expansion, cursor)
    : expandList(draft, name, cursor);
}

export const pgtyped: ImportFormat = {
  header: /^\/\*.*?@name\s+(\w+).*$/s,
  oneStatement: true,
  read(draft, sql, [comment = ""]) {
    const { expansions, prose } = readAnnotation(draft, comment);
    draft.body = [
      ...commentLines(prose, draft.span),
      ...lex(sql, draft.dialect, (cursor) => rewrite(draft, expansions, cursor)),
    ];
  },
};
