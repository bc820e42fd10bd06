import {
  type Diagnostic,
  diagnosticsOf,
  errorAt,
  Failure,
  startOf,
  warningAt,
} from "../../base/diagnostics.ts";
import { workingTree } from "../../base/files.ts";
import type { Workspace } from "../../project/workspace.ts";
import { type Access, accessMap, nameOf, newAccess } from "./access.ts";
import { type Audit, auditProject, type Finding } from "./audit.ts";
import type { RefFiles } from "./ref-files.ts";
import type { Exposed } from "./surface.ts";
import { listUnseenCode, type UnseenCode } from "./unseen-code.ts";

/** What a project exposes now that it did not at a commit. */
export interface Changes {
  access: Access[];
  addedQueries: string[];
  /** Queries that have lost a guard, whether or not others already exposed as much. */
  loosenedQueries: { query: string; lost: string[] }[];
  /** Those that are new, or newly silenced, or no longer silenced. */
  findings: Finding[];
  /** Route files and jobs that are new, or open to more callers. */
  unseenCode: UnseenCode[];
  /** Says so if the commit could not be read in full. */
  diagnostics: Diagnostic[];
}

type Baseline = Pick<Audit, "surface" | "findings" | "buildErrors"> &
  Partial<Pick<Audit, "config">>;

async function auditBaseline(
  { config }: Audit,
  workspace: Workspace,
  files: RefFiles,
): Promise<Baseline> {
  const { path } = config.file.source;
  const nothing = { surface: [], findings: [], buildErrors: [] };
  // The project did not exist yet.
  if (
    workingTree.read(path) &&
    !files.read(path) &&
    !files.list(config.root).some((one) => /\.squeal$/i.test(one))
  )
    return nothing;
  try {
    return await auditProject(workspace, files);
  } catch (error) {
    const buildErrors =
      error instanceof Failure
        ? [errorAt(startOf(path), "failure", error.message, "")]
        : diagnosticsOf(error);
    return { ...nothing, buildErrors };
  }
}

/** Leaves out the place, which moves with unrelated edits. */
const identityOf = ({ query, diagnostic: { code, subject }, silencedBy }: Finding): string =>
  JSON.stringify([nameOf(query), code, subject, silencedBy !== undefined]);

export async function changesSince(
  now: Audit,
  workspace: Workspace,
  files: RefFiles,
): Promise<Changes> {
  const before = await auditBaseline(now, workspace, files);
  const namesakes = Map.groupBy(before.surface, ({ entry }) => entry.name);
  const formerOf = ({ entry, span }: Exposed): Exposed | undefined => {
    const alike = namesakes.get(entry.name) ?? [];
    return (
      alike.find((one) => one.entry.hash === entry.hash) ??
      alike.find((one) => one.span.source.path === span.source.path) ??
      alike[0]
    );
  };
  const known = new Set(before.findings.map(identityOf));
  const knownCode = before.config ? listUnseenCode(before.config) : [];
  const [fault] = before.buildErrors;
  return {
    access: newAccess(now.surface, accessMap(before.surface)),
    addedQueries: now.surface.flatMap((query) => (formerOf(query) ? [] : nameOf(query))),
    loosenedQueries: now.surface.flatMap((query) => {
      const lost =
        formerOf(query)?.audience.guards.filter(
          (guard) => !query.audience.guards.includes(guard),
        ) ?? [];
      return lost.length > 0 ? { query: nameOf(query), lost } : [];
    }),
    findings: now.findings.filter((one) => !known.has(identityOf(one))),
    unseenCode: listUnseenCode(now.config).filter(
      (one) => !knownCode.some((known) => Bun.deepEquals(known, one)),
    ),
    diagnostics: fault
      ? [
          warningAt(
            startOf(fault.span.source.path),
            "not-audited",
            `At ${files.commit.slice(0, 12)} the project did not compile: ${fault.message}`,
            "What could not be read there is shown as new.",
          ),
        ]
      : [],
  };
}
