import type { QueryAnalysis, TableDependencies } from "../database/analyser.ts";
import { variableUses } from "../language/fragments.ts";
import { printNullRule, type ScopeUse } from "../language/header.ts";
import { trimTokens } from "../language/statements.ts";
import type { Template } from "../language/template.ts";
import { isSignificant, type Token } from "../language/tokens.ts";
import { printType } from "../language/type-syntax.ts";
import type { CompiledVariable } from "../model/compiled-query.ts";
import type { Variable, Variables } from "../model/variable.ts";
import {
  type Entry,
  type EntryModifier,
  expectsRow,
  isStepReference,
  type Parameter,
} from "../model/whitelist/entry.ts";
import { type Behaviour, computeHash } from "../model/whitelist/hash.ts";
import { withFlatForms } from "../shapes/dimensions.ts";
import { compact, withNullable, withoutSources } from "../shapes/shape.ts";
import type { QueryResult } from "./result.ts";

/** All that has been found out about a query, from which its whitelist entry is written. */
export interface EntryParts {
  name: string;
  /** Undefined for Postgres. */
  engine: string | undefined;
  template: Template;
  scopes: ScopeUse[];
  declared: Variables;
  variables: CompiledVariable[];
  analysis: QueryAnalysis;
  result: QueryResult;
  tables: string[];
  sharing: TableDependencies["sharing"];
  hasEmptyGuard: boolean;
}

/** The SQL as written, without its comments and the blank lines that they leave. */
function printSql(body: Token[]): string {
  let text = "";
  let gap = "";
  for (const token of trimTokens(body)) {
    if (!isSignificant(token)) {
      gap += token.text;
      continue;
    }
    const lastLine = gap.slice(Math.max(0, gap.lastIndexOf("\n")));
    text += lastLine + token.text;
    gap = "";
  }
  return text;
}

/** The scopes in the order in which they run. `default` is always there, and always first. */
function listScopeLines(scopes: ScopeUse[]): [string, ...string[]] {
  const lines = scopes.map(({ name, argument }) => `${name} ${argument}`.trim());
  const first = lines.find((line) => /^default\s/.test(line)) ?? "default";
  return [first, ...lines.filter((line) => !/^default(\s|$)/.test(line))];
}

/** The type and default of each variable that callers send, as a header would declare them. */
function printDeclarations({ declared, analysis }: EntryParts): Entry["variables"] {
  const print = (variable: Variable): string => {
    const { name, type, optional, default: fallback } = variable;
    const inferred = `${analysis.findBinding(name).type}${optional ? "?" : ""}`;
    const written = (type ? printType(type) : inferred) + printNullRule(variable);
    return fallback ? `${written} = ${JSON.stringify(fallback.value)}` : written;
  };
  const sent = [...declared.values()].filter((one) => !one.provided && !isStepReference(one.name));
  return Object.fromEntries(sent.map((variable) => [variable.name, print(variable)]));
}

/** How the server validates and binds each variable, and then each `{step.column}`. */
function listParameters(parts: EntryParts): Entry["parameters"] {
  const { declared, variables, template, analysis } = parts;
  const parameters = new Map<string, Parameter>();
  for (const { name, shape, provided, default: fallback } of variables) {
    const refusesNull = declared.get(name)?.refusesNull;
    const parameter = {
      ...(shape.file ? {} : analysis.findBinding(name)),
      storedPerRow: (name.endsWith(".key") && analysis.isStoredPerRow(name)) || undefined,
      provided: provided || undefined,
      default: fallback,
      choices: template.choices.get(name),
      refusesNull,
      schema: withoutSources(refusesNull ? withNullable(shape, true) : shape),
    };
    parameters.set(name, compact(parameter));
  }
  for (const { name } of variableUses(template.tokens)) {
    if (isStepReference(name) && !parameters.has(name))
      parameters.set(name, compact({ ...analysis.findBinding(name), schema: {} }));
  }
  return parameters.size > 0 ? Object.fromEntries(parameters) : undefined;
}

/** What the hash covers. Deployed clients depend on every part of it, and on their order. */
function describeBehaviour(parts: EntryParts): Behaviour {
  const { template, declared, result } = parts;
  const { keepsCaseInResults } = template.dialect;
  const namedByText = result.columns.filter(
    ({ variants: [first] }) => keepsCaseInResults || first.fromText,
  );
  return {
    engine: parts.engine,
    body: template.tokens,
    hasEmptyGuard: parts.hasEmptyGuard,
    hasRefinedResult: parts.analysis.hasRefinedResult === true && result.columns.length > 0,
    variables: [...declared.values()].map((variable) => [
      variable.name,
      variable.declared && withFlatForms(variable.declared),
      variable.namedType,
      variable.choices,
      variable.optional,
      variable.default?.value,
      variable.provided,
      ...(variable.refusesNull ? ["not null"] : []),
    ]),
    scopes: listScopeLines(parts.scopes),
    modifiers: result.modifiers,
    textKeys: namedByText.map(({ entry }) => entry.name),
  };
}

export function buildEntry(parts: EntryParts): Entry {
  const { engine, template, analysis, result, tables } = parts;
  const scopes = listScopeLines(parts.scopes);
  const hasRow = expectsRow({ Scope: scopes }) || analysis.results.every((one) => one.alwaysHasRow);
  const takesFiles = parts.variables.some(({ shape }) => shape.file);
  const modifiers: EntryModifier[] = takesFiles
    ? [...result.modifiers, "upload"]
    : result.modifiers;
  const entry: Entry = {
    Query: printSql(template.tokens),
    hash: computeHash(describeBehaviour(parts), template.dialect),
    Scope: scopes.length === 1 ? scopes[0] : scopes,
    variables: printDeclarations(parts),
    format: engine === undefined ? 1 : 2,
    engine,
    name: parts.name,
    kind: analysis.kind,
    modifiers: modifiers.length > 0 ? modifiers.toSorted() : undefined,
    columns: result.columns.map((column) => column.entry),
    groups: result.groups,
    certainRow: (result.modifiers.includes("one") && hasRow) || undefined,
    callsFunctions: analysis.callsFunctions || undefined,
    ...parts.sharing,
    reads: analysis.kind === "read" ? tables : undefined,
    writes: analysis.kind === "read" ? undefined : tables,
    parameters: listParameters(parts),
  };
  return compact(entry);
}
