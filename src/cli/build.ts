import { join, resolve } from "node:path";
import { hasErrors } from "../base/diagnostics.ts";
import { workingTree } from "../base/files.ts";
import { loadConfig } from "../config/config.ts";
import { writeBuild } from "../tools/build/build.ts";
import { checkProject } from "./full-check.ts";
import { plural, printFailure, report, say, shownPath } from "./output.ts";

interface BuildArgs {
  out?: string;
  config?: string;
  database?: string;
  format?: string;
}

export async function runBuild({ out, config, database, format }: BuildArgs): Promise<number> {
  try {
    const { diagnostics } = await checkProject({ files: [], config, database }, workingTree);
    if (hasErrors(diagnostics)) return report(diagnostics, format);
    const project = loadConfig(config);
    const folder = out === undefined ? join(project.root, ".squeal", "build") : resolve(out);
    const { fileCount, warnings, strangers } = await writeBuild(project, folder);
    report([...diagnostics, ...warnings], format, { out: shownPath(folder) });
    if (strangers.length > 0)
      say.warn(`The folder also holds ${strangers.join(", ")}, which no build wrote or removes.`);
    if (format !== "json")
      say.success(`Built ${plural(fileCount, "file")} into ${shownPath(folder)}`);
    return 0;
  } catch (error) {
    return printFailure(error, format);
  }
}
