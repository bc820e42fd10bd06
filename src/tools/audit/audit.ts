import { type Diagnostic, warningAt } from "../../base/diagnostics.ts";
import type { ProjectFiles } from "../../base/files.ts";
import type { Config } from "../../config/config.ts";
import { checkJwtSettings } from "../../config/jwt-checks.ts";
import type { TableUse } from "../../model/audit/facts.ts";
import type { Workspace } from "../../project/workspace.ts";
import { nameIncluder } from "../../sources/queries.ts";
import { checkAuditSettings } from "./guards.ts";
import { type Ignore, Ignores } from "./ignores.ts";
import { ownershipRules } from "./ownership.ts";
import { isOpenUse, settlePublicReads } from "./public-reads.ts";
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
  const ignores = new Ignores(build.queries, diagnostics);
  const findExcuse = (query: Exposed, use: TableUse): Ignore | undefined =>
    ignores.find(query, "missing-ownership", use) ?? ignores.find(query, "caller-identity", use);
  const checkOwnership = ownershipRules(surface, (query, use) => !!findExcuse(query, use));
  const found = surface.flatMap((query) =>
    firstOfEach([...checkAlone(query), ...checkOwnership(query)]).map((diagnostic) => ({
      query,
      diagnostic:
        query.source && query.release === undefined
          ? nameIncluder(diagnostic, query.source)
          : diagnostic,
      silencedBy: ignores.find(query, diagnostic.code, diagnostic.use),
    })),
  );
  const accepted = surface
    .filter(({ audience, release }) => audience.isPublic && release === undefined)
    .flatMap((query) =>
      query.facts.uses.filter(isOpenUse).flatMap((use) => {
        const ignore = findExcuse(query, use);
        return ignore ? { query, use, ignore } : [];
      }),
    );
  const used = new Set(found.map(({ silencedBy }) => silencedBy));
  const findings = settlePublicReads(found, surface, accepted, used);
  diagnostics.push(
    ...findings.flatMap(({ diagnostic, silencedBy }) => (silencedBy ? [] : diagnostic)),
  );
  // A query that does not compile may be the very one that another's finding rests on.
  for (const ignore of buildErrors.length > 0 ? [] : ignores.list()) {
    const message = `This audit-ignore silences no ${ignore.rule} finding.`;
    if (!used.has(ignore))
      diagnostics.push(warningAt(ignore.span, "unused-ignore", message, "Remove the line."));
  }
  return { config: build.config, surface, findings, diagnostics, buildErrors };
}
