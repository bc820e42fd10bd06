import type { Diagnostic } from "../../base/diagnostics.ts";
import { workingTree } from "../../base/files.ts";
import type { Workspace } from "../../project/workspace.ts";
import { type Access, accessMap, nameOf } from "./access.ts";
import { auditProject } from "./audit.ts";
import { listUnseenCode, type UnseenCode } from "./unseen-code.ts";

interface AuditSummary {
  queryCount: number;
  diagnostics: Diagnostic[];
  access: Access[];
  unseenCode: UnseenCode[];
  silenced: { query: string; rule: string; reason: string }[];
}

/** Audits the project as it is on disk, for the console. */
export async function summariseAudit(workspace: Workspace): Promise<AuditSummary> {
  const { surface, diagnostics, findings, config } = await auditProject(workspace, workingTree);
  const silenced = findings.flatMap(({ query, diagnostic, silencedBy }) =>
    silencedBy ? { query: nameOf(query), rule: diagnostic.code, reason: silencedBy.reason } : [],
  );
  return {
    queryCount: surface.length,
    diagnostics,
    access: accessMap(surface),
    unseenCode: listUnseenCode(config),
    silenced: [...new Map(silenced.map((one) => [JSON.stringify(one), one])).values()],
  };
}
