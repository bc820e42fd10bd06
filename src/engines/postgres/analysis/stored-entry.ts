import { fail, startOf } from "../../../base/diagnostics.ts";
import { readVariables } from "../../../database/analysis/verify.ts";
import type { Entry } from "../../../model/whitelist/entry.ts";
import { listEntryVariants } from "../../../model/whitelist/entry-variants.ts";
import { dialect } from "../dialect/dialect.ts";
import { FROM_TEXT } from "../dialect/render.ts";
import type { AnalysisSession } from "./session.ts";
import { type AnalysedStatement, analyseVariants } from "./statements.ts";

/**
 * Analyses each variant from the entry alone, as the server would run it. Throws a `Problem` if it
 * no longer could.
 */
export async function analyseEntry(
  session: AnalysisSession,
  entry: Entry,
): Promise<AnalysedStatement[][]> {
  const variables = readVariables(entry);
  for (const { namedType, useTypes = {}, fields = [] } of variables.values()) {
    const ofUses = Object.values(useTypes).map((type) => type.replace(FROM_TEXT, ""));
    for (const type of [namedType, ...ofUses, ...fields.map((field) => field.type)]) {
      if (type && !(await session.catalog.typeNamed(type)))
        fail(startOf(""), "unknown-type", `the type ${type} no longer exists`, "Bring it back.");
    }
  }
  const { analysed } = await analyseVariants(session, listEntryVariants(entry, dialect), variables);
  return analysed;
}
