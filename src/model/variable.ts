import { fail } from "../base/diagnostics.ts";
import type { Span } from "../base/source-file.ts";
import type { Dialect } from "../language/dialect.ts";
import type { VariableDeclaration } from "../language/header.ts";
import type { Binding } from "../language/render.ts";
import type { Template } from "../language/template.ts";
import type { Choice } from "../language/type-syntax.ts";
import { type Domain, listVariants, type Variant } from "../language/variants.ts";
import { domainOfShape } from "../shapes/domain.ts";
import type { Shape } from "../shapes/shape.ts";

/** A variable whose declared type has been looked up, before any SQL is analysed. */
export interface Variable extends VariableDeclaration {
  /** The server supplies it, and a caller cannot. */
  provided: boolean;
  /** What the declaration accepts. Absent if it gives no type. */
  declared?: Shape;
  /** The database's type, where the declaration names one. */
  namedType?: string;
  /** All of an enum's values, where `declared` has only those that can reach the database. */
  allValues?: Shape["enum"];
  choices?: Choice[];
  fields?: Binding["fields"];
  /** The fields whose declarations name the database's own types. */
  namedFields?: string[];
  /** It comes from a whitelist entry, and must be bound just as that says. */
  isStored?: boolean;
  useTypes?: Binding["useTypes"];
}

/** A query's variables, by name. */
export type Variables = ReadonlyMap<string, Variable>;

/** Every SQL text that valid values of the variables can select from a template. */
export function listQueryVariants(template: Template, variables: Variables, at: Span): Variant[] {
  const findDomain = (name: string): Domain => {
    const { declared, optional, provided, default: fallback } = variables.get(name) as Variable;
    return domainOfShape(declared, { optional, provided, default: fallback?.value });
  };
  return listVariants(template, findDomain, at);
}

/** Reports a variable that has no declared type, and for which the database infers none. */
export function failUntyped({ name, span }: Variable, { title }: Dialect): never {
  const message = `${title} cannot tell the type of "${name}".`;
  return fail(span, "variable-type", message, `Declare one, as in: #${name} string`);
}
