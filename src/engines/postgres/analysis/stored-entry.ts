import { fail, startOf } from "../../../base/diagnostics.ts";
import type { Variable } from "../../../model/variable.ts";
import { type Entry, isFileField, isStepReference } from "../../../model/whitelist/entry.ts";
import { listEntryVariants } from "../../../model/whitelist/entry-variants.ts";
import { dialect } from "../dialect/dialect.ts";
import { FROM_TEXT } from "../dialect/render.ts";
import type { AnalysisSession } from "./session.ts";
import { type AnalysedStatement, analyseVariants } from "./statements.ts";

/**
 * The variables as the entry has fixed them. Nothing is inferred again: the server sends exactly
 * these types.
 */
export function readVariables(entry: Entry): Map<string, Variable> {
  const own = Object.entries(entry.parameters ?? {}).filter(
    ([name]) => !isStepReference(name) || isFileField(entry, name),
  );
  const span = startOf("");
  return new Map(
    own.map(([name, parameter]) => {
      const { schema, type, useTypes, fields, choices, provided = false } = parameter;
      const value = parameter.default;
      const fallback = value === undefined ? undefined : { value, text: "", span };
      return [
        name,
        {
          name,
          span,
          provided,
          optional: schema.nullable === true,
          declared: schema,
          namedType: type,
          isStored: true,
          useTypes,
          fields,
          choices,
          default: fallback,
        },
      ];
    }),
  );
}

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
