import {
  type Diagnostic,
  diagnosticsOf,
  errorAt,
  gather,
  hasErrors,
  startOf,
  warningAt,
} from "../../base/diagnostics.ts";
import { readSource, workingTree } from "../../base/files.ts";
import { loadConfig } from "../../config/config.ts";
import { findEngine } from "../../engines/index.ts";
import { convert } from "./convert.ts";
import type { FormatName } from "./detect.ts";
import { type Draft, uniqueName } from "./draft.ts";
import { findInputs, type Input, writeNewFile } from "./paths.ts";
import { printQuery } from "./print.ts";
import { notImported, type QueryFile, readQueryFile } from "./read-file.ts";
import { type ImportSchema, openSchema } from "./schema.ts";

export interface ImportOptions {
  paths: string[];
  out: string;
  format?: FormatName;
  configPath?: string;
  database?: string;
  onProgress?: (step: string) => void;
}

export interface ImportedFile {
  source: string;
  output: string;
  format: FormatName | undefined;
  queries: string[];
}

export interface ImportResult {
  files: ImportedFile[];
  /** How many queries the sources have, imported or not. */
  found: number;
  diagnostics: Diagnostic[];
}

/** The drafts of one file that could be converted. */
async function convertFile(
  schema: ImportSchema,
  { drafts }: QueryFile,
  diagnostics: Diagnostic[],
): Promise<Draft[]> {
  const converted: Draft[] = [];
  const unchecked: Draft[] = [];
  for (const draft of drafts) {
    try {
      if (!(await convert(schema, draft))) unchecked.push(draft);
      converted.push(draft);
    } catch (error) {
      diagnostics.push(...diagnosticsOf(error).map((problem) => notImported(draft, problem)));
    }
  }
  const message =
    "With no schema for its tables, this file is checked only for syntax, and nullable columns are unknown.";
  const hint =
    "For a closer conversion, import in a project that has the schema, or with --database.";
  if (unchecked[0])
    diagnostics.push(warningAt(unchecked[0].span, "import-unchecked", message, hint));
  return converted;
}

function writeFiles(
  inputs: (QueryFile & Pick<Input, "target">)[],
  diagnostics: Diagnostic[],
): ImportedFile[] {
  const targets = new Set<string>();
  return inputs.flatMap(({ source, format, drafts, target: wanted }) => {
    // Case is ignored, as it is by the file systems that many teammates use.
    const target = uniqueName(wanted, (path) => targets.has(path.toLowerCase()));
    targets.add(target.toLowerCase());
    const output = `${target}.squeal`;
    const write = (): ImportedFile => {
      writeNewFile(output, drafts.map((draft) => printQuery(draft).text).join("\n"));
      diagnostics.push(...drafts.flatMap(({ notes }) => notes));
      return { source: source.path, output, format, queries: drafts.map(({ name }) => name) };
    };
    return drafts.length === 0 ? [] : (gather(diagnostics, write) ?? []);
  });
}

/**
 * Converts each query file to a .squeal file. A query that would not pass `check` is reported and
 * left out.
 */
export async function importFiles(options: ImportOptions): Promise<ImportResult> {
  const config = loadConfig(options.configPath);
  const provided = new Set(config.providedVariables.keys());
  const diagnostics: Diagnostic[] = [];
  const inputs = findInputs(options.paths, options.out, diagnostics).flatMap(({ path, target }) => {
    const file = gather(diagnostics, () =>
      readQueryFile(readSource(workingTree, path), provided, findEngine(config), options.format),
    );
    return file ? [{ ...file, target }] : [];
  });
  diagnostics.push(...inputs.flatMap((input) => input.diagnostics));
  const found = inputs.reduce((sum, input) => sum + input.found, 0);
  if (found === 0 && inputs[0] && !hasErrors(diagnostics)) {
    const hint = "Name the files that hold the queries, or their dialect with --from.";
    diagnostics.push(
      errorAt(startOf(inputs[0].source), "import-unsupported", "No query was found.", hint),
    );
  }
  const withQueries = inputs.filter(({ drafts }) => drafts.length > 0);
  if (withQueries.length === 0) return { files: [], found, diagnostics };

  options.onProgress?.("Loading the schema");
  const schema = await openSchema(config, options.database, inputs, diagnostics);
  try {
    for (const [index, input] of withQueries.entries()) {
      options.onProgress?.(`Converting file ${index + 1} of ${withQueries.length}`);
      input.drafts = await convertFile(schema, input, diagnostics);
    }
  } finally {
    await schema.compiler.analyser.close();
  }
  return { files: writeFiles(withQueries, diagnostics), found, diagnostics };
}
