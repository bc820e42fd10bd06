import type { Dialect } from "../../language/dialect.ts";
import { listEntryVariants } from "../../model/whitelist/entry-variants.ts";
import type { CaseResult } from "./case-runner.ts";
import type { BuiltQuery } from "./test-file.ts";

export interface Gap {
  subject: BuiltQuery;
  /** One way to reach each variant that did not run. Empty if none of the query ran. */
  variants: string[];
}

/**
 * A case that is refused before any SQL is picked, as for a missing token, has not run its query.
 */
export function findGaps(queries: BuiltQuery[], results: CaseResult[], dialect: Dialect): Gap[] {
  const bySubject = Map.groupBy(results, ({ testCase }) => testCase.subject);
  const byRoutes = Map.groupBy(
    bySubject.get(undefined)?.flatMap(({ reached }) => reached) ?? [],
    ({ entry }) => entry.hash,
  );
  return queries.flatMap((subject) => {
    const picked = new Set([
      ...(bySubject.get(subject)?.flatMap(({ ran }) => ran?.variants ?? []) ?? []),
      ...(byRoutes.get(subject.query.entry.hash)?.flatMap(({ plans }) => plans.picked) ?? []),
    ]);
    if (picked.size === 0) return [{ subject, variants: [] }];
    const variants = listEntryVariants(subject.query.entry, dialect).flatMap(({ key, when }) =>
      picked.has(key) ? [] : [when],
    );
    return variants.length > 0 ? [{ subject, variants }] : [];
  });
}
