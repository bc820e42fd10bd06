import { declareType } from "../declared-types.ts";
import { type Draft, refuse } from "../draft.ts";
import type { ImportFormat } from "../format.ts";
import { readTemplate } from "./sql-render.ts";

/** One argument of a Crystal method, whose commas may stand inside strings and brackets. */
const ARGUMENT = /(?:"(?:[^"\\]|\\.)*"|\([^()]*\)|\[[^\]]*\]|[^,])+/g;
const PARTS = /^(\w+)\s*(?::\s*([^=]+?))?\s*(?:=\s*(.+))?$/;
const LITERAL = /^(-?\d+(\.\d+)?|true|false|"(?:[^"\\#]|\\["\\nt]|#(?!\{))*")$/;

function declareArgument(draft: Draft, argument: string): void {
  const [, name, type, fallback] = PARTS.exec(argument.trim()) ?? [];
  if (!name)
    refuse(
      draft.span,
      `The argument ${argument.trim()} is not a plain one.`,
      "Write it as: name : String",
    );
  const parameter = draft.parameter(name, draft.span);
  if (type) declareType(parameter, type);
  if (fallback === "nil") parameter.optional = true;
  else if (fallback && LITERAL.test(fallback)) parameter.default = fallback;
  else if (fallback)
    draft.note(
      draft.span,
      `The default of "${name}" is Crystal code, so it is left out.`,
      "Pass the value.",
    );
}

export const tren: ImportFormat = {
  header: /^--\s*name\s*:\s*([\w?!]+)\s*(?:\((.*)\))?/,
  telltale: /^--\s*name\s*:\s*[\w?!]+\s*(?:\(.*\).*)?$/,
  read(draft, sql, [, , argumentList]) {
    for (const argument of argumentList?.trim().match(ARGUMENT) ?? [])
      declareArgument(draft, argument);
    const hint = "Add it to the header. To share SQL between queries, write a :fragment.";
    readTemplate(draft, sql, (name, at) =>
      argumentList === undefined || draft.parameters.has(name)
        ? draft.parameter(name, at)
        : refuse(at, `"${name}" is not one of its arguments.`, hint),
    );
  },
};
