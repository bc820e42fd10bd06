import { type Diagnostic, warningAt } from "../../base/diagnostics.ts";
import type { ProjectFiles } from "../../base/files.ts";
import type { Config } from "../../config/config.ts";
import { checkJwtSettings } from "../../config/jwt-checks.ts";
import type { QuerySyntax } from "../../language/query-file.ts";
import type { Workspace } from "../../project/workspace.ts";
import { nameIncluder } from "../../sources/queries.ts";
import { checkAuditSettings } from "./guards.ts";
import { type Ignore, readIgnores } from "./ignores.ts";
import { ownershipRules } from "./ownership.ts";
import { checkAlone } from "./query-rules.ts";
import type { RuleDiagnostic } from "./rules.ts";
import { type Exposed, listExposedQueries } from "./surface.ts";

export interface Finding {
  query: Exposed;
  diagnostic: RuleDiagnostic;
  silencedBy?: Ignore;
}

export interface Audit {
  config: Config;
  surface: Exposed[];
  findings: Finding[];
  /** The findings that stand, and all else that is wrong. */
  diagnostics: Diagnostic[];
  /** Why some or all of the project could not be audited. */
  buildErrors: Diagnostic[];
}

/** Variants repeat a finding, each with its own "when". */
function firstOfEach(diagnostics: RuleDiagnostic[]): RuleDiagnostic[] {
  const identity = ({ code, span, subject }: RuleDiagnostic): string =>
    JSON.stringify([code, span.source.path, span.start, subject]);
  return [...Map.groupBy(diagnostics, identity).values()].flatMap((alike) => alike.slice(0, 1));
}

export async function auditProject(workspace: Workspace, files: ProjectFiles): Promise<Audit> {
  const build = await workspace.build(files);
  const buildErrors = build.diagnostics.filter(({ severity }) => severity === "error");
  const openKeySet = checkJwtSettings(build.config).map(
    (warning): Diagnostic => ({ ...warning, severity: "error" }),
  );
  const diagnostics = [...buildErrors, ...checkAuditSettings(build.config), ...openKeySet];
  // With a schema that does not load, there is an analyser but no database behind it.
  const analyser =
    build.queries.length > 0 || buildErrors.length === 0 ? workspace.analyser : undefined;
  const surface = analyser ? await listExposedQueries(build, files, analyser) : [];
  const ignores = new Map<QuerySyntax | undefined, Ignore[]>(
    build.queries.map(({ syntax }) => [syntax, readIgnores(syntax, diagnostics)]),
  );
  const checkOwnership = ownershipRules(surface);
  const findings = surface.flatMap((query) =>
    firstOfEach([...checkAlone(query), ...checkOwnership(query)]).map((diagnostic) => ({
      query,
      diagnostic:
        query.source && query.release === undefined
          ? nameIncluder(diagnostic, query.source)
          : diagnostic,
      silencedBy: ignores.get(query.source?.syntax)?.find(({ rule }) => rule === diagnostic.code),
    })),
  );
  diagnostics.push(
    ...findings.flatMap(({ diagnostic, silencedBy }) => (silencedBy ? [] : diagnostic)),
  );
  const used = new Set(findings.map(({ silencedBy }) => silencedBy));
  // A query that does not compile may be the very one that another's finding rests on.
  for (const ignore of buildErrors.length > 0 ? [] : [...ignores.values()].flat()) {
    const message = `This audit-ignore silences no ${ignore.rule} finding.`;
    if (!used.has(ignore))
      diagnostics.push(warningAt(ignore.span, "unused-ignore", message, "Remove the line."));
  }
  return { config: build.config, surface, findings, diagnostics, buildErrors };
}
