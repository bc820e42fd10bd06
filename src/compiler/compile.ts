import { type Diagnostic, diagnosticsOf, fail, hasErrors, warningAt } from "../base/diagnostics.ts";
import type { Config } from "../config/config.ts";
import type { Catalog } from "../engines/postgres/analysis/catalog.ts";
import type { Dependencies } from "../engines/postgres/analysis/dependencies.ts";
import { effectsOf } from "../engines/postgres/analysis/effects.ts";
import { groupFragments } from "../engines/postgres/analysis/group-fragments.ts";
import { explainByGaps, requireNoGaps } from "../engines/postgres/analysis/missing-extensions.ts";
import { type MergedColumn, mergeColumns } from "../engines/postgres/analysis/result.ts";
import { planForServer } from "../engines/postgres/analysis/server-plan.ts";
import {
  type AnalysedStatement,
  StatementAnalysis,
} from "../engines/postgres/analysis/statements.ts";
import { finishVariables } from "../engines/postgres/analysis/variable-shapes.ts";
import type { Describer } from "../engines/postgres/describer.ts";
import { dialect } from "../engines/postgres/dialect/dialect.ts";
import type { Gaps } from "../engines/postgres/schema/gaps.ts";
import { findConditionFaults } from "../language/condition-faults.ts";
import { type Expansion, variableUses } from "../language/fragments.ts";
import type { Modifier } from "../language/header.ts";
import { listsIn } from "../language/nesting.ts";
import { hasModifier, type QuerySyntax } from "../language/query-file.ts";
import { trimTokens } from "../language/statements.ts";
import { buildTemplate } from "../language/template.ts";
import { isSignificant, type Token } from "../language/tokens.ts";
import { printType } from "../language/type-syntax.ts";
import { listVariants } from "../language/variants.ts";
import type { CompiledQuery } from "../model/compiled-query.ts";
import { type Entry, FORMAT, isStepReference, type Parameter } from "../model/whitelist/entry.ts";
import { hashOf } from "../model/whitelist/hash.ts";
import { compact, objectOf, type Shape } from "../shapes/shape.ts";
import { Nesting } from "./nested.ts";
import {
  checkBody,
  checkModifiers,
  checkScopes,
  checkScopesFit,
  checkServerScopes,
  checkStatements,
} from "./rules.ts";
import { domainOf, resolveVariables, type Variable } from "./variables.ts";

export interface Compiler {
  database: Describer;
  catalog: Catalog;
  config: Config;
  dependencies: Dependencies;
  /** Set if the schema was loaded without some of its extensions. */
  gaps?: Gaps;
  /** What the schema files expected an administrator to have run. */
  setUp?: string[];
}

export interface Compilation {
  query?: CompiledQuery;
  diagnostics: Diagnostic[];
}

/**
 * The SQL as the whitelist shows it: as written, less its comments and the blank lines that they
 * leave.
 */
function queryText(body: Token[]): string {
  let [text, gap] = ["", ""];
  for (const token of trimTokens(body)) {
    if (!isSignificant(token)) gap += token.text;
    else
      [text, gap] = [
        text + (gap.includes("\n") ? gap.slice(gap.lastIndexOf("\n")) : gap) + token.text,
        "",
      ];
  }
  return text;
}

interface Result {
  modifiers: Modifier[];
  columns: MergedColumn[];
  row?: Shape;
  groups?: Entry["groups"];
}

function describeResult(
  catalog: Catalog,
  query: QuerySyntax,
  last: AnalysedStatement[],
  diagnostics: Diagnostic[],
): Result {
  const modifiers = [...new Set(query.modifiers.map(({ name }) => name))].filter(
    (name) => name !== "many",
  );
  if (hasModifier(query, "exec") || hasModifier(query, "execresult"))
    return { modifiers, columns: [] };
  if (!last.every((statement) => statement.returnsRows && statement.columns.length > 0)) {
    const needsRows = query.modifiers.find(({ name }) =>
      /^(many|one|pluck|nested|stream)$/.test(name),
    );
    if (needsRows) {
      fail(
        needsRows.span,
        "bad-modifier",
        `:${needsRows.name} needs rows, and this query returns none.`,
        "Add RETURNING, or use :exec.",
      );
    }
    if (last.some((statement) => statement.columns.length > 0)) {
      fail(
        query.span,
        "bad-condition",
        "Some variants of this query return rows and some do not.",
        "Return a column in all of them.",
      );
    }
    return { modifiers: [...modifiers, "execresult"], columns: [] };
  }
  const variants = last.map((statement) => statement.result());
  const columns = mergeColumns(
    catalog,
    variants.map((columnsOf) => columnsOf()),
  );
  if (hasModifier(query, "nested")) {
    const { row, groups, root } = new Nesting(catalog, variants, diagnostics);
    if (hasModifier(query, "stream") && listsIn(root).length > 0) {
      fail(
        query.span,
        "bad-modifier",
        "A :stream cannot gather rows into nested lists.",
        "Build the list in SQL, with json_agg.",
      );
    }
    return { modifiers, columns, row, groups };
  }
  if (!hasModifier(query, "pluck")) {
    return {
      modifiers,
      columns,
      row: objectOf(columns.map(({ entry, shape }) => [entry.name, shape, entry.optional])),
    };
  }
  const [only, second] = columns;
  if (second)
    fail(
      second.variants[0].at,
      "bad-modifier",
      ":pluck needs exactly one column.",
      "Select one column, under one name.",
    );
  return { modifiers, columns, row: only?.shape };
}

async function analyse(
  { database, catalog, config, dependencies, gaps }: Compiler,
  query: QuerySyntax,
  expansion: Expansion,
  diagnostics: Diagnostic[],
): Promise<CompiledQuery> {
  const variables = await resolveVariables(catalog, config, expansion, diagnostics);
  const body = await groupFragments({ database, catalog }, expansion, variables, query.span);
  const template = buildTemplate(body, dialect, variables);
  const variants = listVariants(
    template,
    (name) => domainOf(variables.get(name) as Variable),
    query.span,
  );
  if (variants.length === 0)
    fail(
      query.span,
      "empty-query",
      "This UPDATE never has anything to set.",
      "Check its conditions.",
    );
  for (const { statements, when } of variants) checkStatements(statements, query, when, dialect);
  const faults = findConditionFaults(variants, (name) => variables.get(name)?.provided === true);
  diagnostics.push(
    ...faults.map(({ at, code, message, hint }) => warningAt(at, code, message, hint)),
  );

  const analysis = new StatementAnalysis(database, catalog, variables);
  const analysed = await analysis.analyse(variants);
  requireNoGaps(
    gaps,
    analysed.flat().flatMap((statement) => statement.queries),
    query.span,
  );
  const compiledVariables = finishVariables(
    catalog,
    variables,
    analysis.types,
    analysed.flat(),
    body,
  );
  const effects = analysed.flat().map((statement) => effectsOf(catalog, statement.queries));
  const kind = effects.some((one) => one.writes) ? "mutation" : "read";
  if (kind === "mutation" && hasModifier(query, "stream")) {
    fail(
      query.span,
      "bad-modifier",
      "A :stream must be a read, and this query writes or locks.",
      "Split it in two.",
    );
  }
  const result = describeResult(
    catalog,
    query,
    analysed.flatMap((statements) => statements.slice(-1)),
    diagnostics,
  );

  const trees = analysed.flat().map((statement) => statement.queries);
  const reads = kind === "read" ? await dependencies.readsOf(trees.flat()) : undefined;
  const writes = kind === "read" ? undefined : await dependencies.writesOf(trees);
  const personal =
    reads?.dependsOnCaller === true || compiledVariables.some((variable) => variable.provided);
  diagnostics.push(
    ...checkScopesFit(expansion.scopes, config, {
      reads: kind === "read",
      streams: hasModifier(query, "stream"),
      personal,
    }),
  );

  const scopes = expansion.scopes.map(({ name, argument }) => `${name} ${argument}`.trim());
  const allScopes = [
    scopes.find((line) => /^default\s/.test(line)) ?? "default",
    ...scopes.filter((line) => !/^default(\s|$)/.test(line)),
  ];
  const written = (variable: Variable): string => {
    const type = variable.type
      ? printType(variable.type)
      : `${analysis.types.bindingOf(variable.name).type}${variable.optional ? "?" : ""}`;
    return variable.default ? `${type} = ${JSON.stringify(variable.default.value)}` : type;
  };
  const parameters = compiledVariables.map(
    ({ name, shape, provided, default: fallback }): [string, Parameter] => {
      return [
        name,
        compact({
          ...analysis.types.bindingOf(name),
          provided: provided || undefined,
          default: fallback,
          choices: template.choices.get(name),
          schema: shape,
        }),
      ];
    },
  );
  for (const name of new Set(variableUses(body).map((use) => use.name))) {
    if (isStepReference(name))
      parameters.push([name, compact({ ...analysis.types.bindingOf(name), schema: {} })]);
  }
  const entry: Entry = {
    Query: queryText(body),
    hash: hashOf(
      {
        body,
        hasEmptyGuard: faults.some(({ code }) => code === "empty-group"),
        variables: [...variables.values()].map((one) => [
          one.name,
          one.declared,
          one.namedType,
          one.choices,
          one.optional,
          one.default?.value,
          one.provided,
        ]),
        scopes: allScopes,
        modifiers: result.modifiers,
        textKeys: result.columns.flatMap(({ entry: column, variants: [first] }) =>
          first.fromText ? [column.name] : [],
        ),
      },
      dialect,
    ),
    Scope: allScopes.length === 1 ? (allScopes[0] ?? "") : allScopes,
    variables: Object.fromEntries(
      [...variables.values()].flatMap((one) => (one.provided ? [] : [[one.name, written(one)]])),
    ),
    format: FORMAT,
    name: query.name,
    kind,
    modifiers: result.modifiers.length > 0 ? result.modifiers.toSorted() : undefined,
    columns: result.columns.map((column) => column.entry),
    groups: result.groups,
    callsFunctions: effects.some((one) => one.callsFunctions) || undefined,
    reads: reads?.tables,
    writes: writes?.tables,
    parameters: parameters.length > 0 ? Object.fromEntries(parameters) : undefined,
  };
  const compiled: CompiledQuery = {
    entry: compact(entry),
    doc: query.doc,
    variables: compiledVariables,
    row: result.row,
    constraints: writes?.constraints,
  };
  if (!hasModifier(query, "server")) return compiled;
  return {
    ...compiled,
    server: await planForServer({ database, catalog }, compiled, template, variants, analysed),
  };
}

/** The checks that need no database. */
export function checkQuery(config: Config, query: QuerySyntax, expansion: Expansion): Diagnostic[] {
  return [
    ...checkModifiers(query),
    ...checkScopes(expansion.scopes, config),
    ...checkServerScopes(query, expansion.scopes),
    ...checkBody(expansion.body),
  ];
}

/** Compiles one query, whose fragments have been expanded. */
export async function compileQuery(
  compiler: Compiler,
  query: QuerySyntax,
  expansion: Expansion,
): Promise<Compilation> {
  const diagnostics = checkQuery(compiler.config, query, expansion);
  // Postgres could only repeat what checkBody has said.
  if (checkBody(expansion.body).length > 0) return { diagnostics };
  try {
    const compiled = await analyse(compiler, query, expansion, diagnostics);
    return { query: hasErrors(diagnostics) ? undefined : compiled, diagnostics };
  } catch (error) {
    return {
      diagnostics: [
        ...diagnostics,
        ...diagnosticsOf(error).map((one) => explainByGaps(compiler.gaps, one)),
      ],
    };
  }
}
