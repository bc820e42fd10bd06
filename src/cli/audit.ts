import { type Diagnostic, hasErrors } from "../base/diagnostics.ts";
import { workingTree } from "../base/files.ts";
import { loadConfig } from "../config/config.ts";
import { Workspace } from "../project/workspace.ts";
import { type Access, accessMap, nameOf } from "../tools/audit/access.ts";
import { type Audit, auditProject, type Finding } from "../tools/audit/audit.ts";
import { type Changes, changesSince } from "../tools/audit/changes.ts";
import { BadRef, RefFiles } from "../tools/audit/ref-files.ts";
import { isRule } from "../tools/audit/rules.ts";
import { toSarif } from "../tools/audit/sarif.ts";
import { listUnseenCode, type UnseenCode } from "../tools/audit/unseen-code.ts";
import { printTable } from "../tools/runner/table.ts";
import {
  asDiagnostics,
  inOrder,
  plural,
  print,
  printFailure,
  report,
  say,
  shownPath,
  showProgress,
  toJson,
} from "./output.ts";

interface AuditArgs {
  against?: string;
  config?: string;
  database?: string;
  format?: string;
}

function printSection(title: string, columns: string[], rows: string[][]): void {
  if (rows.length === 0) return;
  say.log(title);
  print(`${printTable({ columns, rows })}\n`);
}

function printAccess(title: string, access: Access[]): void {
  printSection(
    title,
    ["table", "action", "who", "rows", "columns", "queries"],
    access.map(({ table, action, who, rows, columns, queries }) => [
      table,
      action,
      who.join(" + ") || "anyone",
      rows,
      columns.join(", ") || "-",
      queries.join(", "),
    ]),
  );
}

function printCodeFiles(title: string, files: UnseenCode[]): void {
  printSection(
    title,
    ["kind", "name", "file", "who"],
    files.map(({ kind, name, file, who }) => [kind, name, file, who]),
  );
}

function printFindings(title: string, findings: Finding[]): void {
  const rows = findings.map(({ query, diagnostic, silencedBy }) => [
    nameOf(query),
    diagnostic.code,
    silencedBy?.reason ?? "-",
  ]);
  printSection(
    title,
    ["query", "rule", "silenced because"],
    [...new Map(rows.map((row) => [row.join(), row])).values()],
  );
}

function printChanges(
  ref: string,
  { access, addedQueries, loosenedQueries, findings, unseenCode }: Changes,
): void {
  const queries = [
    ...addedQueries.map((name) => [name, "is new"]),
    ...loosenedQueries.map(({ query, lost }) => [query, `no longer needs ${lost.join(" + ")}`]),
  ];
  if (access.length === 0) say.log(`No table or column is newly exposed since ${ref}.`);
  printAccess(`Newly exposed since ${ref}:`, access);
  printSection(`Queries since ${ref}:`, ["query", "change"], queries);
  printCodeFiles(`Code that the audit cannot see into, new since ${ref}:`, unseenCode);
  printFindings(`Findings since ${ref}:`, findings);
}

const findingAsJson = ({ query, diagnostic, silencedBy }: Finding): object => ({
  ...toJson(diagnostic),
  query: nameOf(query),
  reason: silencedBy?.reason,
});

function printSarif(diagnostics: Diagnostic[], changes?: Changes): number {
  const added = new Set(changes?.findings.map(({ diagnostic }) => diagnostic));
  const isFinding = (one: Diagnostic): boolean => isRule(one.code) || "subject" in one;
  const isNew = changes && ((one: Diagnostic): boolean => added.has(one) || !isFinding(one));
  print(JSON.stringify(toSarif(inOrder(diagnostics), { pathOf: shownPath, isNew })));
  return hasErrors(diagnostics) ? 1 : 0;
}

function printAudit(
  audit: Audit,
  changes: Changes | undefined,
  { against = "", format }: AuditArgs,
): number {
  const diagnostics = [...audit.diagnostics, ...(changes?.diagnostics ?? [])];
  if (format === "sarif") return printSarif(diagnostics, changes);
  const access = accessMap(audit.surface);
  const silenced = audit.findings.filter(({ silencedBy }) => silencedBy);
  if (format === "json") {
    return report(diagnostics, format, {
      access,
      unseenCode: listUnseenCode(audit.config),
      silenced: silenced.map(findingAsJson),
      against: changes && {
        ref: against,
        ...changes,
        findings: changes.findings.map(findingAsJson),
        diagnostics: undefined,
      },
    });
  }
  if (changes) printChanges(against, changes);
  else {
    printAccess("Who can read and write what:", access);
    printCodeFiles("Code that the audit cannot see into:", listUnseenCode(audit.config));
    printFindings("Silenced:", silenced);
  }
  const code = report(diagnostics, format);
  if (code === 0) say.success(`${plural(audit.surface.length, "query", "queries")} audited.`);
  return code;
}

export async function runAudit(args: AuditArgs): Promise<number> {
  const { against, config, database, format } = args;
  try {
    const earlier =
      against === undefined ? undefined : new RefFiles(loadConfig(config).root, against);
    const workspace = new Workspace({
      configPath: config,
      database,
      skipOutputs: true,
      onProgress: showProgress,
    });
    const audit = await auditProject(workspace, workingTree);
    workspace.analyser?.saveCache();
    return printAudit(audit, earlier && (await changesSince(audit, workspace, earlier)), args);
  } catch (error) {
    const code =
      format === "sarif" ? printSarif(asDiagnostics(error)) : printFailure(error, format);
    return error instanceof BadRef ? 2 : code;
  }
}
