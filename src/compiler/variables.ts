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
import { toList } from "../config/settings.ts";
import { JWT_SCOPE } from "../language/built-in-scopes.ts";
import { ownerOf } from "../language/file-type.ts";
import { type Expansion, variableUses } from "../language/fragments.ts";
import type { VariableDeclaration } from "../language/header.ts";
import { hasModifier, type QuerySyntax } from "../language/query-file.ts";
import type { FieldBinding } from "../language/render.ts";
import type { FieldSyntax, TypeSyntax } from "../language/type-syntax.ts";
import { listChoices, mayBeFile } from "../language/type-syntax.ts";
import type { Variable } from "../model/variable.ts";
import { isStepReference } from "../model/whitelist/entry.ts";
import { resolveShape, unresolvedNames } from "../shapes/declared.ts";
import { propertyOf, type Shape, withNullable } from "../shapes/shape.ts";
import type { Compiler } from "./compiler.ts";
import { findFileRules, resolveFileFields } from "./files.ts";

/** The database's type, where a declaration names one: `citext`, or `mood[]`. */
async function findNamedType(compiler: Compiler, syntax: TypeSyntax): Promise<string | undefined> {
  if (syntax.kind === "array") {
    const element = await findNamedType(compiler, syntax.element);
    return element && `${element.replace(/\[\]$/, "")}[]`;
  }
  if (syntax.kind !== "named") return undefined;
  const [name] = unresolvedNames(syntax, compiler.config.namedTypes);
  if (name === undefined) return undefined;
  const type = await compiler.analyser.resolveType(name);
  return syntax.optional ? type?.nullableName : type?.name;
}

/** The type that each field of `rows(…)` is bound as. */
async function resolveFields(
  compiler: Compiler,
  syntax: FieldSyntax[],
  row: Shape,
): Promise<Pick<Variable, "fields" | "namedFields">> {
  const fields: FieldBinding[] = [];
  const namedFields: string[] = [];
  for (const { name, type } of syntax) {
    const named = await findNamedType(compiler, type);
    if (named) namedFields.push(name);
    const shape = propertyOf(row, name) ?? {};
    fields.push({ name, type: named ?? (await compiler.analyser.chooseType(shape)) });
  }
  return { fields, namedFields };
}

async function resolveVariable(
  compiler: Compiler,
  declaration: VariableDeclaration,
  provided: boolean,
): Promise<Variable> {
  const { analyser, config } = compiler;
  const { type } = declaration;
  if (!type) return { ...declaration, provided };
  const file = provided ? undefined : await findFileRules(compiler, declaration);
  if (file) {
    const declared = withNullable({ type: "object", file }, declaration.optional);
    return { ...declaration, provided, declared };
  }
  const lookUp = async (name: string): Promise<Shape | undefined> =>
    (await analyser.resolveType(name))?.shape;
  const declared = await resolveShape(type, config.namedTypes, lookUp);
  const namedType = await findNamedType(compiler, type);
  const variable = { ...declaration, provided, declared, namedType };
  if (type.kind !== "rows") return { ...variable, choices: listChoices(type, analyser.dialect) };
  return { ...variable, ...(await resolveFields(compiler, type.fields, declared.items ?? {})) };
}

/** Whether a scope that the project wrote runs for a query. Such a scope can read any variable. */
function runsOwnScope(query: QuerySyntax, { scopes }: Expansion, { settings }: Config): boolean {
  const names = hasModifier(query, "server") ? [] : ["default", ...scopes.map(({ name }) => name)];
  return Object.entries(settings.scopes ?? {}).some(
    ([name, files]) => names.includes(name) && toList(files).some((file) => file !== JWT_SCOPE),
  );
}

function checkDeclarations(query: QuerySyntax, expansion: Expansion, config: Config): Diagnostic[] {
  const { body, variables } = expansion;
  const mayBeRead = runsOwnScope(query, expansion, config);
  const diagnostics: Diagnostic[] = [];
  const uses = variableUses(body);
  const declared = new Set<string>();
  for (const { name, span, type } of variables) {
    const isUsed = uses.some((use) => (mayBeFile(type) ? ownerOf(use.name) : use.name) === name);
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
    } else if (!mayBeRead && !isUsed) {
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
  compiler: Compiler,
  query: QuerySyntax,
  expansion: Expansion,
  diagnostics: Diagnostic[],
): Promise<Map<string, Variable>> {
  const { config } = compiler;
  const found = checkDeclarations(query, expansion, config);
  const variables = new Map<string, Variable>();
  const uses = variableUses(expansion.body);
  const provided = [...config.providedVariables].flatMap(([name, type]): VariableDeclaration[] => {
    const span = uses.find((use) => use.name === name)?.token;
    return span ? [{ name, type, optional: type.optional === true, span }] : [];
  });
  for (const declaration of [...expansion.variables, ...provided]) {
    try {
      const isProvided = provided.includes(declaration);
      const variable = await resolveVariable(compiler, declaration, isProvided);
      const isFile = variable.declared?.file !== undefined;
      const fields = isFile ? resolveFileFields(variable, query, expansion.body) : [];
      for (const one of [variable, ...fields]) variables.set(one.name, one);
    } catch (error) {
      found.push(...diagnosticsOf(error));
    }
  }
  if (hasErrors(found)) throw new Problem(...found);
  diagnostics.push(...found);
  return variables;
}
