import { type Diagnostic, errorAt } from "../../base/diagnostics.ts";
import type { Span } from "../../base/source-file.ts";
import { didYouMean } from "../../base/suggest.ts";
import { isAuditIgnore, type QuerySyntax } from "../../language/query-file.ts";
import type { Token } from "../../language/tokens.ts";
import { isRule, RULES, type Rule } from "./rules.ts";

const FORM = "Write it as: // audit-ignore RULE: the reason";

export interface Ignore {
  rule: Rule;
  reason: string;
  span: Span;
}

function readIgnore(comment: Token, diagnostics: Diagnostic[]): Ignore[] {
  const [, rule = "", reason = ""] =
    /audit-ignore:?\s*([^\s:]*)\s*(?::(.*))?/i.exec(comment.text) ?? [];
  const refuse = (message: string, hint: string): Ignore[] => {
    diagnostics.push(errorAt(comment, "bad-ignore", message, hint));
    return [];
  };
  if (rule === "") return refuse("This audit-ignore names no rule.", FORM);
  if (!isRule(rule)) {
    const rules = Object.keys(RULES);
    return refuse(
      `There is no audit rule "${rule}".`,
      didYouMean(rule, rules, `The rules are ${rules.join(", ")}.`),
    );
  }
  if (!/[\p{L}\p{N}]/u.test(reason))
    return refuse(`This audit-ignore gives no reason for ${rule}.`, FORM);
  return [{ rule, reason: reason.trim(), span: comment }];
}

/** A query's `audit-ignore` lines. Those that cannot be honoured go into `diagnostics`. */
export function readIgnores(
  { auditIgnores, body }: QuerySyntax,
  diagnostics: Diagnostic[],
): Ignore[] {
  for (const stray of body.filter(isAuditIgnore)) {
    const hint = "Move it above the query's SQL, and below its -- name: line.";
    diagnostics.push(
      errorAt(
        stray,
        "bad-ignore",
        "This audit-ignore is not in a header, so it silences nothing.",
        hint,
      ),
    );
  }
  return auditIgnores.flatMap((comment) => readIgnore(comment, diagnostics));
}
