import type { Diagnostic } from "../../base/diagnostics.ts";
import type { Span } from "../../base/source-file.ts";
import type { TableUse } from "../../model/audit/facts.ts";

/** What can be found, and silenced. */
export const RULES = {
  "unguarded-mutation": {
    severity: "error",
    summary: "A mutation has no guard and is not @public.",
  },
  "missing-where": { severity: "error", summary: "An UPDATE or DELETE can change every row." },
  "caller-identity": {
    severity: "error",
    summary: "The caller chooses a value that is elsewhere provided.",
  },
  "missing-ownership": {
    severity: "error",
    summary: "A query lacks the ownership filter that others have.",
  },
  "loose-or": {
    severity: "error",
    summary: "An OR in a condition's text lets rows past another filter.",
  },
  "empty-group": {
    severity: "error",
    summary: "Conditions can leave a filter on a provided variable empty.",
  },
  "exposed-secret": {
    severity: "error",
    summary: "An unguarded result holds a secret-looking column.",
  },
  "unbounded-upload": { severity: "warning", summary: "A file variable has no upper bound." },
  "unbounded-read": { severity: "warning", summary: "A read can return any number of rows." },
} as const;

export type Rule = keyof typeof RULES;

export const isRule = (code: string): code is Rule => Object.hasOwn(RULES, code);

export interface RuleDiagnostic extends Diagnostic {
  /**
   * What it is about, such as a column. Unlike the message, this is the same across variants and
   * commits.
   */
  subject?: string;
  /** For a finding about who owns rows. */
  use?: TableUse;
}

/** What an `audit-ignore` line may name. */
export type Silenceable = Rule | "not-audited";

export const isSilenceable = (code: string): code is Silenceable =>
  isRule(code) || code === "not-audited";

export const hintAtIgnore = (code: Silenceable): string =>
  `If it is meant, add to the header: // audit-ignore ${code}: the reason`;

export function finding(
  span: Span,
  rule: Rule,
  message: string,
  hint: string,
  subject?: string,
): RuleDiagnostic {
  return {
    severity: RULES[rule].severity,
    code: rule,
    message,
    hint: `${hint} ${hintAtIgnore(rule)}`,
    span,
    subject,
  };
}

/** For a finding that only some variants have. */
export const during = (when: string): string => (when ? ` when ${when}` : "");
