import { dirname, resolve } from "node:path";
import { type ProjectFiles, workingTree } from "../base/files.ts";
import { StagedFiles } from "../base/git.ts";
import { findConfigFile } from "../config/find-file.ts";
import { reuseOrCheck } from "../project/last-check.ts";
import { plural, printFailure, report, say } from "./output.ts";

// An unchanged project is checked by this file and its imports alone. Whatever judges a project
// belongs in full-check.ts, which is loaded only after a change.

interface CheckArgs {
  files: string[];
  config?: string;
  database?: string;
  format?: string;
  staged?: boolean;
}

function openFiles({ config, staged }: CheckArgs): ProjectFiles {
  if (!staged) return workingTree;
  return new StagedFiles(
    config === undefined ? process.cwd() : dirname(resolve(config)),
  ).asInputs();
}

export async function runCheck(args: CheckArgs): Promise<number> {
  const { format, ...request } = args;
  try {
    const files = openFiles(args);
    const configFile = findConfigFile(args.config, files);
    const { diagnostics, queryCount } = await reuseOrCheck(
      configFile ? dirname(configFile) : process.cwd(),
      args.staged ? "check-staged" : "check",
      JSON.stringify([process.cwd(), request]),
      async () => (await import("./full-check.ts")).checkProject(request, files),
    );
    const code = report(diagnostics, format);
    if (code === 0 && format !== "json" && queryCount !== undefined)
      say.success(`${plural(queryCount, "query", "queries")} checked.`);
    return code;
  } catch (error) {
    return printFailure(error, format);
  }
}
