import { diagnosticsOf, startOf } from "../../base/diagnostics.ts";
import { type ConditionFault, findConditionFaults } from "../../language/condition-faults.ts";
import type { Dialect } from "../../language/dialect.ts";
import { buildTemplate } from "../../language/template.ts";
import { type Token, tokenize } from "../../language/tokens.ts";
import { type Domain, listVariants, type Variant } from "../../language/variants.ts";
import { domainOfShape } from "../../shapes/domain.ts";
import type { Entry } from "./entry.ts";

export const tokenizeEntry = (entry: Entry, dialect: Dialect): Token[] =>
  tokenize({ path: "", text: entry.Query }, dialect);

/** Every SQL text that the server can run for an entry. */
export function listEntryVariants(entry: Entry, dialect: Dialect): Variant[] {
  const parameters = new Map(Object.entries(entry.parameters ?? {}));
  const domainOf = (name: string): Domain => {
    const { schema = {}, ...parameter } = parameters.get(name) ?? {};
    return domainOfShape(schema, { ...parameter, optional: schema.nullable === true });
  };
  return listVariants(
    buildTemplate(tokenizeEntry(entry, dialect), dialect, parameters),
    domainOf,
    startOf(""),
  );
}

/** Their places are offsets in the entry's text. */
export function findEntryFaults(entry: Entry, dialect: Dialect): ConditionFault[] {
  if (!entry.Query.includes("/*#")) return [];
  try {
    return findConditionFaults(
      listEntryVariants(entry, dialect),
      (name) => entry.parameters?.[name]?.provided === true,
    );
  } catch (error) {
    // Only an entry written by hand can have variants that do not list. Verifying it reports that.
    diagnosticsOf(error);
    return [];
  }
}
