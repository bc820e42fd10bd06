import { existsSync, statSync } from "node:fs";
import type { FormatName } from "../tools/import/detect.ts";
import { importFiles } from "../tools/import/import.ts";
import { plural, printFailure, report, say, shownPath, showProgress } from "./output.ts";
import { UsageError } from "./usage.ts";

interface ImportArgs {
  paths: string[];
  out?: string;
  from?: string;
  database?: string;
  format?: string;
  config?: string;
}

export async function runImport({
  paths,
  out,
  from,
  database,
  format,
  config,
}: ImportArgs): Promise<number> {
  if (out === undefined)
    throw new UsageError("squeal import needs --out DIR. See squeal import --help.");
  if (existsSync(out) && !statSync(out).isDirectory())
    throw new UsageError(`--out must be a folder, and ${out} is a file.`);
  try {
    const dialect = from as FormatName | undefined;
    const result = await importFiles({
      paths,
      out,
      format: dialect,
      database,
      configPath: config,
      onProgress: showProgress,
    });
    const files = result.files.map((file) => ({
      ...file,
      source: shownPath(file.source),
      output: shownPath(file.output),
      dialect: file.format ?? "sql",
    }));
    const imported = files.reduce((sum, { queries }) => sum + queries.length, 0);
    const code = report(result.diagnostics, format, { found: result.found, imported, files });
    if (format === "json") return code;
    for (const { source, output, format: dialect, queries } of files)
      say.log(`${source} → ${output} (${dialect}, ${plural(queries.length, "query", "queries")})`);
    say[code === 0 ? "success" : "log"](
      `Imported ${imported} of ${plural(result.found, "query", "queries")}.`,
    );
    return code;
  } catch (error) {
    return printFailure(error, format);
  }
}
