import { diagnosticsOf, hasErrors, Problem } from "../../base/diagnostics.ts";
import { compileQuery } from "../../compiler/compile.ts";
import type { Compiler } from "../../compiler/compiler.ts";
import { resolveVariables } from "../../compiler/variables.ts";
import type { DraftAnalysis } from "../../database/analyser.ts";
import { parseQueryFile, type QuerySyntax } from "../../language/query-file.ts";
import { buildTemplate } from "../../language/template.ts";
import { listQueryVariants } from "../../model/variable.ts";
import { type Draft, type Parameter, refuse } from "./draft.ts";
import { printQuery } from "./print.ts";

/**
 * Gives a parameter its next type to try: none in place of a declared one, or its fallback in place
 * of none.
 */
function retype(draft: Draft, parameter: Parameter, tried: Set<string>): boolean {
  const { name, type, span } = parameter;
  const next = type ? undefined : (parameter.fallbackType ?? "string");
  tried.add(`${name} ${type}`);
  if (tried.has(`${name} ${next}`) || /^(rows\(|direction)/.test(type ?? "")) return false;
  if (type && type !== parameter.fallbackType)
    draft.note(
      span,
      `"${name}" cannot be ${type} here, so it takes ${draft.dialect.title}'s type.`,
      "Check its callers.",
    );
  parameter.type = next;
  return true;
}

/**
 * Works on the draft as `check` would read it, with other types for the parameters that the
 * database objects to.
 */
async function withFittingTypes<T>(
  draft: Draft,
  work: (query: QuerySyntax) => Promise<T>,
): Promise<T> {
  const tried = new Set<string>();
  let firstProblem: Problem | undefined;
  for (;;) {
    const { text, originAt } = printQuery(draft);
    try {
      const { queries, diagnostics } = parseQueryFile(
        { path: draft.span.source.path, text },
        draft.dialect,
      );
      if (hasErrors(diagnostics) || !queries[0]) throw new Problem(...diagnostics);
      // A second query would lack :server.
      if (queries[1])
        refuse(
          queries[1].span,
          "Squeal would read this as the start of another query.",
          "Reword it.",
        );
      return await work(queries[0]);
    } catch (error) {
      const errors = diagnosticsOf(error).filter((one) => one.severity === "error");
      const problem = new Problem(
        ...errors.map((one) => ({ ...one, span: originAt(one.span.start) })),
      );
      const misfit = errors.find((one) => one.code === "variable-type")?.span;
      const parameter =
        misfit && draft.named(text.slice(misfit.start, misfit.end).replace(/[#{}]/g, ""));
      if (!parameter) throw problem;
      firstProblem ??= problem;
      if (!retype(draft, parameter, tried)) throw firstProblem;
    }
  }
}

/**
 * Analyses the draft, whose result may still repeat a column's name. Undefined if the engine cannot
 * analyse drafts.
 */
export function probe(compiler: Compiler, draft: Draft): Promise<DraftAnalysis | undefined> {
  return withFittingTypes(draft, async (query) => {
    const variables = await resolveVariables(compiler, query, query, []);
    const template = buildTemplate(query.body, draft.dialect, variables);
    const variants = listQueryVariants(template, variables, query.span);
    return compiler.analyser.analyseDraft?.(variants, variables);
  });
}

/** Throws the errors that `check` would report, at their places in the source file. */
export function verify(compiler: Compiler, draft: Draft): Promise<void> {
  return withFittingTypes(draft, async (query) => {
    const { diagnostics } = await compileQuery(compiler, query, query);
    if (hasErrors(diagnostics)) throw new Problem(...diagnostics);
  });
}
