import { dirname, join } from "node:path";
import { parse } from "yaml";
import { type Diagnostic, diagnosticsOf, startOf, warningAt } from "../../base/diagnostics.ts";
import { Pattern, readSource, workingTree } from "../../base/files.ts";
import type { SourceFile } from "../../base/source-file.ts";
import type { Compiler } from "../../compiler/compiler.ts";
import type { Config } from "../../config/config.ts";
import { findEngine } from "../../engines/index.ts";
import { chooseTypeSource } from "../../project/type-source.ts";
import { planFolder } from "../../schema/folder.ts";
import { readMigrations } from "../../schema/read.ts";
import type { ScriptReader } from "../../schema/scripts.ts";
import type { QueryFile } from "./read-file.ts";

export interface ImportSchema {
  compiler: Compiler;
  /**
   * The codes of the errors that may only mean that a table, a type or a function has not been
   * given.
   */
  excuses: string[];
}

const WITH_NO_SCHEMA = ["unknown-table", "sql-error"];

interface SqlcPackage {
  schema?: unknown;
  queries?: unknown;
}

const SQLC_CONFIGS = ["sqlc.yaml", "sqlc.yml", "sqlc.json"];

function packagesIn(configPath: string): SqlcPackage[] {
  try {
    const { sql, packages } = parse(readSource(workingTree, configPath).text, {
      logLevel: "error",
    });
    return [...(sql ?? packages)].filter(Boolean);
  } catch {
    // It is only a place to look, and a run that finds no schema says so.
    return [];
  }
}

const inRunningOrder = (paths: string[], { nameInFiles }: ScriptReader): string[] =>
  planFolder({
    base: dirname(paths[0] ?? ""),
    paths,
    others: [],
    read: () => undefined,
    nameInFiles,
  }).files.map(({ path }) => path);

/** The schema that the nearest sqlc config gives for a query file. */
function findSqlcSchema(path: string, scripts: ScriptReader): string[] {
  for (let directory = dirname(path); ; directory = dirname(directory)) {
    const patternsOf = (setting: unknown): Pattern[] =>
      [setting]
        .flat()
        .flatMap((text) =>
          typeof text === "string" ? [new Pattern(directory, text, ".sql")] : [],
        );
    const packages = SQLC_CONFIGS.flatMap((name) => packagesIn(join(directory, name)));
    const own = packages.find(({ queries }) =>
      patternsOf(queries).some((pattern) => pattern.matches(path)),
    );
    if (own)
      return patternsOf(own.schema).flatMap((one) =>
        inRunningOrder(one.find(workingTree), scripts),
      );
    if (dirname(directory) === directory) return [];
  }
}

/** Only the schema's parts of a file, each on the lines that it had. */
function extractSchema({ source, schema }: QueryFile): SourceFile {
  let [text, offset] = ["", 0];
  for (const { start, end } of schema) {
    text += `${source.text.slice(offset, start).replace(/[^\n]/g, "")}${source.text.slice(start, end)}`;
    text += /--[^\n]*$/.test(source.text.slice(start, end)) ? "\n;" : ";";
    offset = end;
  }
  return { path: source.path, text };
}

/**
 * The schema that came with the queries: the one in sqlc's config, else the statements among the
 * files.
 */
function borrowSchema(files: QueryFile[], scripts: ScriptReader): SourceFile[] {
  const configured = new Set(
    files.flatMap(({ format, source }) =>
      format === "sqlc" ? findSqlcSchema(source.path, scripts) : [],
    ),
  );
  const parts = new Map(
    files.flatMap((file) =>
      file.schema.length > 0 ? [[file.source.path, extractSchema(file)]] : [],
    ),
  );
  const paths = configured.size > 0 ? [...configured] : inRunningOrder([...parts.keys()], scripts);
  return paths.flatMap((path) => {
    const isInput = files.some(({ source, found }) => source.path === path && found > 0);
    return isInput ? (parts.get(path) ?? []) : readSource(workingTree, path);
  });
}

/**
 * Opens the database that `check` would use. If that is empty, it borrows the schema of the other
 * tool.
 */
export async function openSchema(
  config: Config,
  database: string | undefined,
  files: QueryFile[],
  diagnostics: Diagnostic[],
): Promise<ImportSchema> {
  const engine = findEngine(config);
  const open = async (schema: SourceFile[], connectionString?: string): Promise<Compiler> => ({
    config,
    analyser: await engine.openAnalyser({ config, schema, connectionString }),
  });
  const own = readMigrations(config, workingTree, engine);
  const { live, unset, mayEmbed } = await chooseTypeSource(config, own, database);
  if (unset && !mayEmbed) throw unset;
  if (live !== undefined && !mayEmbed) return { compiler: await open(own, live), excuses: [] };
  if (own.length > 0) return { compiler: await open(own), excuses: [] };
  try {
    const borrowed = borrowSchema(files, engine.scripts);
    const compiler = await open(borrowed);
    const message =
      "The queries were checked against the schema that starts here, which the project does not have.";
    const hint = 'List it under "schema" in squeal.config.json, or copy it to migrations/.';
    if (borrowed[0])
      diagnostics.push(warningAt(startOf(borrowed[0].path), "import-schema", message, hint));
    return { compiler, excuses: borrowed.length > 0 ? ["unknown-table"] : WITH_NO_SCHEMA };
  } catch (error) {
    for (const { span, message, hint } of diagnosticsOf(error))
      diagnostics.push(
        warningAt(span, "import-schema", `This schema is not used: ${message}`, hint),
      );
    return { compiler: await open([]), excuses: WITH_NO_SCHEMA };
  }
}
