import type { Token } from "../../../language/tokens.ts";
import { type Draft, refuse } from "../draft.ts";
import type { ImportFormat } from "../format.ts";
import { type Cursor, commentLines, lex } from "../lexer.ts";

const SET_LINE = /@set[ \t]+(\w+)[ \t]*=[ \t]*(.*)\n?/y;

function typeOfSample(sample: string): string {
  if (/^-?\d+\b(?!\.)/.test(sample)) return "int";
  if (/^-?\d/.test(sample)) return "number";
  return /^(true|false)\b/i.test(sample) ? "boolean" : "string";
}

/** The value of `@set` is a sample to try the query with, and no default. */
function rewrite(draft: Draft, cursor: Cursor): Token[] | undefined {
  const [, declared, sample = ""] = (cursor.atLineStart && cursor.take(SET_LINE)) || [];
  if (declared) {
    const doc = `For example: ${sample.trim()}`;
    Object.assign(draft.parameter(declared, cursor.span), {
      doc,
      fallbackType: typeOfSample(sample),
    });
    return [];
  }
  const name = cursor.take(/\$\{(\w+)\}/y)?.[1];
  return name ? draft.variableFor(draft.parameter(name, cursor.span), cursor.span) : undefined;
}

function readModifiers(draft: Draft, written: string): void {
  for (const [, modifier = ""] of written.matchAll(/:(\S+)/g)) {
    if (modifier === "one" || modifier === "pluck") draft.modifiers.push(modifier);
    else if (modifier !== "all")
      draft.note(
        draft.span,
        `Squeal has no :${modifier}, so it is left out.`,
        "The query takes one set of variables.",
      );
  }
}

export const sqg: ImportFormat = {
  header:
    /^(?:--|\/\*)\s*(?:QUERY|EXEC|TABLE|MIGRATE|TESTDATA|BASELINE)\b[ \t]*([^\s:*]*)((?:[ \t]*:[^\s*]+)*)(.*?)(?:\*\/)?$/s,
  telltale:
    /^(?:--|\/\*)\s*(?:(?:QUERY|EXEC)[ \t]+\w+|MIGRATE[ \t]+\d+)(?:[ \t]*:[^\s*]+)*[ \t]*(?:$|\n|\*\/)/,
  schemaHeader: /^\W*(MIGRATE|TESTDATA|BASELINE)/,
  read(draft, sql, [comment = "", , modifiers = "", settings = ""]) {
    if (/^\W*TABLE/.test(comment))
      refuse(draft.span, "Squeal has no appenders.", "Write an INSERT that takes rows(…).");
    if (/^\W*EXEC/.test(comment)) draft.modifiers.push("execresult");
    readModifiers(draft, modifiers);
    if (/^\s*result\s*:/m.test(settings)) {
      const hint = 'Squeal infers the result. To force a column to not-null, name it "x!".';
      draft.note(draft.span, "The result types in this header are kept only as a comment.", hint);
    }
    draft.body = [
      ...commentLines(settings, draft.span),
      ...lex(sql, draft.dialect, (cursor) => rewrite(draft, cursor)),
    ];
  },
};
