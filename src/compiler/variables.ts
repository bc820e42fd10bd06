import {
  type Diagnostic,
  diagnosticsOf,
  errorAt,
  hasErrors,
  Problem,
  warningAt,
} from "../base/diagnostics.ts";
import { didYouMean } from "../base/suggest.ts";
import type { Config } from "../config/config.ts";
import type { Catalog } from "../engines/postgres/analysis/catalog.ts";
import { inputShape } from "../engines/postgres/analysis/column-shape.ts";
import { dialect } from "../engines/postgres/dialect/dialect.ts";
import { baseOf } from "../engines/postgres/values/types.ts";
import { type Expansion, variableUses } from "../language/fragments.ts";
import type { VariableDeclaration } from "../language/header.ts";
import type { Binding } from "../language/render.ts";
import type { Choice, TypeSyntax } from "../language/type-syntax.ts";
import { listChoices } from "../language/type-syntax.ts";
import type { Domain } from "../language/variants.ts";
import { isStepReference } from "../model/whitelist/entry.ts";
import { declaredShape, naturalType, unresolvedNames } from "../shapes/declared.ts";
import { domainOfShape } from "../shapes/domain.ts";
import { propertyOf, type Shape } from "../shapes/shape.ts";

/** A variable as declared, before Postgres has had its say. */
export interface Variable extends VariableDeclaration {
  provided: boolean;
  declared?: Shape;
  /** The Postgres type that the declaration names outright. */
  namedType?: string;
  choices?: Choice[];
  fields?: Binding["fields"];
}

async function postgresTypeName(
  catalog: Catalog,
  config: Config,
  syntax: TypeSyntax,
): Promise<string | undefined> {
  if (syntax.kind === "array") {
    const element = await postgresTypeName(catalog, config, syntax.element);
    return element && `${element.replace(/\[\]$/, "")}[]`;
  }
  const [name] = syntax.kind === "named" ? unresolvedNames(syntax, config.namedTypes) : [];
  const type = name === undefined ? undefined : await catalog.typeNamed(name);
  // A NOT NULL domain would refuse the null that `?` allows.
  return type && (syntax.optional && type.notNull ? baseOf(type) : type).name;
}

/** Looks up the names in a type: the config's, the built-in ones, and Postgres's own. */
export async function resolveType(
  catalog: Catalog,
  config: Config,
  syntax: TypeSyntax,
): Promise<Shape> {
  const named = new Map(config.namedTypes);
  for (const name of unresolvedNames(syntax, named)) {
    const type = await catalog.typeNamed(name);
    if (type && !type.isPseudo) named.set(name, inputShape(catalog, type));
  }
  return declaredShape(syntax, named);
}

async function resolveFields(
  catalog: Catalog,
  config: Config,
  syntax: TypeSyntax & { kind: "rows" },
  shape: Shape,
): Promise<Binding["fields"]> {
  const fields: Binding["fields"] = [];
  for (const { name, type } of syntax.fields) {
    const typeName =
      (await postgresTypeName(catalog, config, type)) ??
      naturalType(propertyOf(shape.items ?? {}, name) ?? {});
    await catalog.typeNamed(typeName);
    fields.push({ name, type: typeName });
  }
  return fields;
}

async function resolve(
  catalog: Catalog,
  config: Config,
  declaration: VariableDeclaration,
  provided: boolean,
): Promise<Variable> {
  const { type } = declaration;
  if (!type) return { ...declaration, provided };
  const declared = await resolveType(catalog, config, type);
  const variable: Variable = {
    ...declaration,
    provided,
    declared,
    namedType: await postgresTypeName(catalog, config, type),
  };
  if (type.kind === "rows")
    return { ...variable, fields: await resolveFields(catalog, config, type, declared) };
  return { ...variable, choices: listChoices(type, dialect) };
}

function checkDeclarations({ body, variables }: Expansion, config: Config): Diagnostic[] {
  const diagnostics: Diagnostic[] = [];
  const uses = variableUses(body);
  const declared = new Set<string>();
  for (const { name, span } of variables) {
    if (declared.has(name)) {
      diagnostics.push(
        errorAt(
          span,
          "duplicate-variable",
          `"${name}" is declared twice.`,
          "Remove one of the lines.",
        ),
      );
    } else if (config.providedVariables.has(name)) {
      const hint =
        "Remove this line to use the server's value, or rename the variable for the caller to send it.";
      diagnostics.push(
        errorAt(
          span,
          "provided-variable",
          `"${name}" is declared here and is also in providedVariables.`,
          hint,
        ),
      );
    } else if (!uses.some((use) => use.name === name)) {
      diagnostics.push(
        warningAt(
          span,
          "unused-variable",
          `"${name}" is never used.`,
          `Use it as {${name}}, or remove it.`,
        ),
      );
    }
    declared.add(name);
  }
  const known = new Set([...declared, ...config.providedVariables.keys()]);
  const reported = new Set<string>();
  for (const { name, token } of uses) {
    if (known.has(name) || isStepReference(name) || reported.has(name)) continue;
    const hint = didYouMean(
      name,
      known,
      `Declare it above the SQL, as #${name} string, or list it in providedVariables.`,
    );
    diagnostics.push(
      errorAt(token, "unknown-variable", `The variable "${name}" is not declared.`, hint),
    );
    reported.add(name);
  }
  return diagnostics;
}

/**
 * The query's declared variables, then the provided ones that it uses. Warnings go into
 * `diagnostics`.
 */
export async function resolveVariables(
  catalog: Catalog,
  config: Config,
  expansion: Expansion,
  diagnostics: Diagnostic[],
): Promise<Map<string, Variable>> {
  const found = checkDeclarations(expansion, config);
  const variables = new Map<string, Variable>();
  const uses = variableUses(expansion.body);
  const provided = [...config.providedVariables].flatMap(([name, type]): VariableDeclaration[] => {
    const span = uses.find((use) => use.name === name)?.token;
    return span ? [{ name, type, optional: type.optional === true, span }] : [];
  });
  for (const declaration of [...expansion.variables, ...provided]) {
    try {
      variables.set(
        declaration.name,
        await resolve(catalog, config, declaration, provided.includes(declaration)),
      );
    } catch (error) {
      found.push(...diagnosticsOf(error));
    }
  }
  if (hasErrors(found)) throw new Problem(...found);
  diagnostics.push(...found);
  return variables;
}

export const domainOf = ({ declared, optional, provided, default: fallback }: Variable): Domain =>
  domainOfShape(declared, { optional, provided, default: fallback?.value });
