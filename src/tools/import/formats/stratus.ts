import { declareType } from "../declared-types.ts";
import { refuse } from "../draft.ts";
import type { ImportFormat } from "../format.ts";
import { lex, type Rewriter } from "../lexer.ts";

export const STRATUS_HEADER = /^[ \t]*#[ \t]*name[ \t]*:/m;

const DECLARATION = /(\w+)(\??)\s*:\s*([^\s,|]+(?:\s*\|\s*[^\s,|]+)*)/g;

/** A line that starts with `#` is a comment, unless that is the operator `#>` or `#-`. */
export const hashComment: Rewriter = (cursor) => {
  const text =
    cursor.source.text[cursor.offset] === "#" &&
    cursor.atLineStart &&
    cursor.take(/#(?![>-])(.*)/y)?.[1];
  return typeof text === "string"
    ? [{ kind: "comment", text: `--${text}`, ...cursor.span }]
    : undefined;
};

export const stratus: ImportFormat = {
  // The outline has turned the # into --.
  header: /^--\s*name\s*:\s*([^\s:]+)(?:\s*:(\w+))?(.*)$/,
  read(draft, sql, [, , command, declarations = ""]) {
    if (command === "one" || command === "many" || command === "exec")
      draft.modifiers.push(command);
    else if (command === "execrows" || command === "execresult") draft.modifiers.push("execresult");
    else if (command)
      refuse(draft.span, `Squeal has nothing like :${command}.`, "Use :one, :many or :exec.");
    const unread = declarations.replace(DECLARATION, "").replaceAll(",", " ").trim();
    if (unread) refuse(draft.span, `${unread} is no parameter.`, "Write each as: id: number");
    for (const [index, [, name = "", optional, type]] of [
      ...declarations.matchAll(DECLARATION),
    ].entries()) {
      declareType(draft.parameter(`$${index + 1}`, draft.span, name), `${type}${optional}`);
    }
    draft.body = lex(sql, draft.dialect, hashComment);
  },
};
