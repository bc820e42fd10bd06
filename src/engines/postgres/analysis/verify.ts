import { verifyEntry as verify } from "../../../database/analysis/verify.ts";
import type { Entry } from "../../../model/whitelist/entry.ts";
import { jsonKind } from "../dialect/type-names.ts";
import { findUnfilledColumns } from "./null-writes.ts";
import { describeResult } from "./query-analysis.ts";
import type { AnalysisSession } from "./session.ts";
import { analyseEntry } from "./stored-entry.ts";

const findKind = (type: string, isCount: boolean): string =>
  isCount && type === "int8" ? "number" : jsonKind(type);

export function verifyEntry(session: AnalysisSession, entry: Entry): Promise<string[]> {
  const { catalog } = session;
  return verify(entry, findKind, async () => {
    const analysed = await analyseEntry(session, entry);
    const trees = analysed.flat().flatMap((statement) => statement.queries);
    return {
      results: analysed.map((statements) =>
        statements.length > 0 ? describeResult(catalog, statements) : undefined,
      ),
      unfilled: findUnfilledColumns(catalog, trees),
    };
  });
}
