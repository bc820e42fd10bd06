import { type Diagnostic, diagnosticsOf, fail, hasErrors, warningAt } from "../base/diagnostics.ts";
import type { Config } from "../config/config.ts";
import { findEngine } from "../engines/index.ts";
import { isMark, MARKS, PAGE_SCOPE, ROUTE_SCOPE } from "../language/built-in-scopes.ts";
import { findConditionFaults } from "../language/condition-faults.ts";
import type { Dialect } from "../language/dialect.ts";
import type { Expansion } from "../language/fragments.ts";
import type { ScopeUse } from "../language/header.ts";
import { hasModifier, type QuerySyntax } from "../language/query-file.ts";
import { buildTemplate } from "../language/template.ts";
import { type CompiledQuery, has } from "../model/compiled-query.ts";
import { listQueryVariants } from "../model/variable.ts";
import { isStepReference } from "../model/whitelist/entry.ts";
import type { Compiler } from "./compiler.ts";
import { checkEnqueueFits, checkJobNames } from "./enqueue.ts";
import { buildEntry } from "./entry.ts";
import { checkFileKeys, checkFileRead } from "./files.ts";
import { readPaging } from "./paging.ts";
import { describeResult } from "./result.ts";
import { readRoutes } from "./routes.ts";
import {
  checkBody,
  checkModifiers,
  checkScopes,
  checkScopesFit,
  checkServerScopes,
  checkVariants,
} from "./rules.ts";
import { planForServer } from "./server-plan.ts";
import { findStoredTypes } from "./stored-types.ts";
import { withoutSwitchValues } from "./switch-values.ts";
import { compileVariables } from "./variable-shapes.ts";
import { resolveVariables } from "./variables.ts";

export interface Compilation {
  /** Absent if there are errors. */
  query?: CompiledQuery;
  diagnostics: Diagnostic[];
}

/** Throws a `Problem` at an error that it cannot go past. The others go into `diagnostics`. */
async function compile(
  compiler: Compiler,
  query: QuerySyntax,
  expansion: Expansion,
  diagnostics: Diagnostic[],
): Promise<CompiledQuery> {
  const { analyser, config } = compiler;

  // List every SQL text that the query can become.
  const declared = await resolveVariables(compiler, query, expansion, diagnostics);
  const body = await analyser.groupFragments(expansion, declared, query.span);
  const template = buildTemplate(body, analyser.dialect, declared);
  const variants = listQueryVariants(template, declared, query.span);
  checkVariants(variants, query, analyser.dialect);
  const faults = findConditionFaults(variants, (name) => declared.get(name)?.provided === true);
  for (const { at, code, message, hint } of faults)
    diagnostics.push(warningAt(at, code, message, hint));

  // Ask the database what they take and return.
  const bound = withoutSwitchValues(declared, template);
  const analysis = await analyser.analyse(variants, bound, query.span);
  const variables = compileVariables(bound, template, analysis);
  diagnostics.push(...(await analysis.findPitfalls()));
  const reads = analysis.kind === "read";
  const streams = hasModifier(query, "stream");
  if (streams && !reads) {
    const message = "A :stream must be a read, and this query writes or locks.";
    fail(query.span, "bad-modifier", message, "Split it in two.");
  }
  const result = describeResult(query, analysis.results, diagnostics);
  checkFileRead(query, result.columns, reads);
  diagnostics.push(...checkFileKeys(declared, variables, reads));
  if (!hasModifier(query, "server"))
    diagnostics.push(...analysis.findFileFaults(hasModifier(query, "file")));
  const { tables, dependsOnCaller, constraints, sharing } = await analysis.findDependencies();
  const personal = dependsOnCaller === true || variables.some(({ provided }) => provided);
  diagnostics.push(
    ...checkScopesFit(expansion.scopes, config, {
      reads,
      streams,
      sendsFile: hasModifier(query, "file"),
      personal,
    }),
  );

  // Write it all down as plain data.
  const entry = buildEntry({
    name: query.name,
    engine: config.settings.engine === "postgres" ? undefined : config.settings.engine,
    template,
    scopes: expansion.scopes,
    declared,
    variables,
    analysis,
    result,
    tables,
    sharing,
    hasEmptyGuard: faults.some(({ code }) => code === "empty-group"),
  });
  diagnostics.push(...checkEnqueueFits(expansion.scopes, config, entry));
  const compiled = {
    entry,
    doc: query.doc,
    variables: variables.filter(({ name }) => !isStepReference(name)),
    row: result.row,
    ...(has(entry, "execresult") &&
      findEngine(config).reportsInsertId && { hasInsertId: true as const }),
    constraints,
    ...findStoredTypes(result),
  };
  if (!hasModifier(query, "server")) return compiled;
  return { ...compiled, server: await planForServer(compiled, template, analysis) };
}

const withoutMarks = (uses: ScopeUse[], { settings }: Config): ScopeUse[] =>
  uses.filter((use) => !MARKS.some((mark) => isMark(mark, use, settings)));

/** The checks that need no database. */
export function checkQuery(
  config: Config,
  query: QuerySyntax,
  expansion: Expansion,
  dialect: Dialect,
): Diagnostic[] {
  const scopes = withoutMarks(expansion.scopes, config);
  return [
    ...checkModifiers(query),
    ...checkScopes(scopes, config),
    ...checkServerScopes(query, scopes),
    ...checkJobNames(expansion.scopes, config),
    ...checkBody(expansion.body, dialect),
  ];
}

/** Compiles one query, whose fragments have been expanded. */
export async function compileQuery(
  compiler: Compiler,
  query: QuerySyntax,
  expansion: Expansion,
): Promise<Compilation> {
  const { analyser, config } = compiler;
  const diagnostics = checkQuery(config, query, expansion, analyser.dialect);
  // The database could only repeat what checkBody has said.
  if (checkBody(expansion.body, analyser.dialect).length > 0) return { diagnostics };
  try {
    const findMarks = (mark: { name: string }): ScopeUse[] =>
      expansion.scopes.filter((use) => isMark(mark, use, config.settings));
    const scopes = withoutMarks(expansion.scopes, config);
    const compiled = await compile(compiler, query, { ...expansion, scopes }, diagnostics);
    const paging = readPaging(compiled, findMarks(PAGE_SCOPE));
    const routes = readRoutes(compiled, query, findMarks(ROUTE_SCOPE));
    if (routes) compiled.entry.routes = routes;
    return { query: hasErrors(diagnostics) ? undefined : { ...compiled, paging }, diagnostics };
  } catch (error) {
    const errors = diagnosticsOf(error).map((one) => analyser.explainError?.(one) ?? one);
    return { diagnostics: [...diagnostics, ...errors] };
  }
}
