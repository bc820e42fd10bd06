import { type Diagnostic, errorAt } from "../../base/diagnostics.ts";
import type { Span } from "../../base/source-file.ts";
import { didYouMean } from "../../base/suggest.ts";
import { isAuditIgnore, type QuerySyntax } from "../../language/query-file.ts";
import type { Token } from "../../language/tokens.ts";
import type { TableUse } from "../../model/audit/facts.ts";
import type { ProjectQuery } from "../../sources/queries.ts";
import { isSilenceable, RULES, type Silenceable } from "./rules.ts";
import type { Exposed } from "./surface.ts";

const FORM = "Write it as: // audit-ignore RULE: the reason";

export interface Ignore {
  rule: Silenceable;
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
  if (!isSilenceable(rule)) {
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
function readIgnores({ auditIgnores, body }: QuerySyntax, diagnostics: Diagnostic[]): Ignore[] {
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

/** Whether a fragment has a part in a use of a table: it names the table or one of its columns. */
function concerns(query: Exposed, body: Token[], use: TableUse): boolean {
  // A kept query's text has no place in today's files.
  if (query.release !== undefined) return true;
  const isInFragment = ({ at }: { at: number }): boolean => {
    const { source, start } = query.spanAt(at);
    return body.some((token) => token.source === source && token.start === start);
  };
  const mentions = query.facts.mentions.filter(({ table }) => table === use.table);
  return [use, ...mentions].some(isInFragment);
}

/** The `audit-ignore` lines of a project's queries, and of the fragments that they include. */
export class Ignores {
  private readonly bySyntax = new Map<QuerySyntax, Ignore[]>();

  constructor(queries: ProjectQuery[], diagnostics: Diagnostic[]) {
    const headers = queries.flatMap(({ syntax, expansion: { included = [] } }) => [
      syntax,
      ...included.map(({ fragment }) => fragment),
    ]);
    for (const syntax of new Set(headers))
      this.bySyntax.set(syntax, readIgnores(syntax, diagnostics));
  }

  list(): Ignore[] {
    return [...this.bySyntax.values()].flat();
  }

  /** A fragment's line does not excuse a table that the fragment has nothing to do with. */
  find(query: Exposed, rule: string, use?: TableUse): Ignore | undefined {
    if (!query.source) return undefined;
    const { syntax, expansion } = query.source;
    const findIn = (header: QuerySyntax): Ignore | undefined =>
      this.bySyntax.get(header)?.find((ignore) => ignore.rule === rule);
    const lender = expansion.included?.find(
      ({ fragment, body }) => findIn(fragment) && (!use || concerns(query, body, use)),
    );
    return findIn(syntax) ?? (lender && findIn(lender.fragment));
  }
}
