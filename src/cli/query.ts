import { parseArgs } from "node:util";
import { App } from "../app/app.ts";
import { ProjectCode } from "../app/code.ts";
import { Failure, hasErrors, messageOf, Problem } from "../base/diagnostics.ts";
import { workingTree } from "../base/files.ts";
import { didYouMean } from "../base/suggest.ts";
import type { Config } from "../config/config.ts";
import { findEngine } from "../engines/index.ts";
import type { CompiledQuery } from "../model/compiled-query.ts";
import { printCsv, tabulate } from "../model/table.ts";
import { type Entry, scopeArgument } from "../model/whitelist/entry.ts";
import { type Build, Workspace } from "../project/workspace.ts";
import { openDatabase } from "../server/database.ts";
import { connectPoolTo } from "../server/scopes/library-pool.ts";
import { askRunningDev } from "../tools/dev/address.ts";
import { findQueries } from "../tools/runner/find-query.ts";
import { createPipeline, quietLog, toServedQueries } from "../tools/runner/pipelines.ts";
import { planLines } from "../tools/runner/plan-text.ts";
import { Runner } from "../tools/runner/runner.ts";
import { printTable } from "../tools/runner/table.ts";
import type { Trial, TrialFile, TrialResult, TriedStatement } from "../tools/runner/trial.ts";
import { readTrialFile } from "../tools/runner/trial-files.ts";
import { isJson, jsonObject, jsonOfTypedText } from "../tools/runner/typed-text.ts";
import { plural, print, printable, report, say, shownPath, showProgress } from "./output.ts";
import { UsageError } from "./usage.ts";

interface QueryArgs {
  name: string;
  format?: string;
  commit?: boolean;
  "dry-run"?: boolean;
  explain?: boolean;
  analyze?: boolean;
  database?: string;
  config?: string;
}

function chooseMode({ commit, "dry-run": dryRun, explain, analyze }: QueryArgs): Trial["mode"] {
  if ([commit, dryRun, explain || analyze].filter(Boolean).length > 1)
    throw new UsageError("Use only one of --commit, --dry-run and --explain.");
  if (commit) return "commit";
  if (dryRun) return "sql";
  if (analyze) return "analyze";
  return explain ? "explain" : "run";
}

/** citty keeps only the last of a repeated flag. */
function readPairs(rawArgs: string[], flag: string, separator: string): [string, string][] {
  const options = { [flag]: { type: "string", multiple: true } } as const;
  const texts = (parseArgs({ args: rawArgs, options, strict: false }).values[flag] ??
    []) as string[];
  const pairs = texts.map((text): [string, string] => {
    const at = text.indexOf(separator);
    if (at < 1)
      throw new UsageError(`Write it as --${flag} NAME${separator}VALUE, not --${flag} ${text}.`);
    return [text.slice(0, at).trim(), text.slice(at + 1)];
  });
  const names = pairs.map(([name]) => name);
  const repeated = names.find((name, index) => names.indexOf(name) < index);
  if (repeated) throw new UsageError(`--${flag} gives ${repeated} twice.`);
  return pairs;
}

function chooseQuery({ queries, diagnostics }: Build, wanted: string): CompiledQuery {
  const found = findQueries(queries, wanted);
  const [first, second] = found;
  if (first && !second) return first.query;
  const choices = found.map(({ path, query }) => `${shownPath(path)}:${query.entry.name}`);
  if (second) throw new Failure(`"${wanted}" could be ${choices.join(" or ")}.`);
  if (hasErrors(diagnostics)) throw new Problem(...diagnostics);
  const names = queries.map(({ query }) => query.entry.name);
  throw new Failure(`There is no query "${wanted}". ${didYouMean(wanted, names, "")}`);
}

function toVariablesJson(
  { entry, variables }: CompiledQuery,
  config: Config,
  pairs: [string, string][],
  provided: boolean,
): string {
  const members = pairs.map(([written, text]): [string, string] => {
    const name = written.replace(/:$/, "");
    const variable = variables.find((one) => one.name === name);
    if (config.providedVariables.has(name) !== provided && (variable || !provided))
      throw new Failure(
        `Give ${name} with ${provided ? "--var" : "--provide"}: it is ${provided ? "not " : ""}a provided variable.`,
      );
    if (!variable && !config.providedVariables.has(name)) {
      const names = variables.map((one) => one.name);
      throw new Failure(
        `${entry.name} has no variable "${name}". ${didYouMean(name, names, `It has: ${names.join(", ") || "none"}.`)}`,
      );
    }
    const { type, json } = variable?.shape ?? {};
    if ((name !== written || (!json && (type === "array" || type === "object"))) && !isJson(text))
      throw new Failure(
        `The value of ${name} must be JSON, with double quotes around keys and text.`,
      );
    return [name, jsonOfTypedText(name === written ? variable?.shape : undefined, text)];
  });
  return jsonObject(members);
}

/** A file variable's value is the path of the file. */
function readFilePair([name, path]: [string, string]): [string, TrialFile] {
  try {
    return [name, readTrialFile(path)];
  } catch (error) {
    throw new Failure(`${name} must be the path of a file: ${messageOf(error)}`);
  }
}

async function runHere(
  { config: own, queries }: Build,
  entry: Entry,
  trial: Trial,
  url: string | undefined,
): Promise<TrialResult> {
  if (url === undefined && trial.mode !== "sql") own.requireEnvironment("server.connectionString");
  if (trial.scopes) own.requireEnvironment("jwt");
  const server = {
    ...own.settings.server,
    replicas: undefined,
    ...(url && { connectionString: url }),
  };
  // A scope that does not run keeps its name, which a built-in line would otherwise take.
  const names = Object.keys(own.settings.scopes ?? {});
  const scopes = trial.scopes
    ? own.settings.scopes
    : Object.fromEntries(names.map((name) => [name, []]));
  const config = { ...own, settings: { ...own.settings, server, scopes, routes: undefined } };
  const log = quietLog();
  const ignore = (): void => undefined;
  const driver = await (trial.mode === "sql"
    ? findEngine(config).openDriver(config, { warn: ignore, offline: true })
    : openDatabase(config, { notice: ignore }));
  const commits = trial.mode === "commit";
  const pipeline = createPipeline(config, driver, log, commits ? "commit" : "rehearse");
  // The pipeline announces only writes that a live query reads, and running servers must hear them.
  const live = queries
    .map(({ query }) => query.entry)
    .filter((one) => scopeArgument(one, "live") !== undefined);
  const app = new App({ command: "query", pipeline });
  connectPoolTo(() => pipeline);
  try {
    const code = await ProjectCode.load(config, log);
    if (trial.mode !== "sql") {
      const served = toServedQueries([...live, entry], config, { apply: () => [] });
      await app.update({ config, code, queries: served });
    }
    return await new Runner(config, code.scopes).run(pipeline, entry, trial);
  } finally {
    await Promise.all(pipeline.background);
    await app.stop();
    await driver.close();
  }
}

function printStatement({ sql, parameters, plan }: TriedStatement): string {
  const values = parameters.map((value, index) => `-- $${index + 1} = ${value}`);
  return printable((plan ? planLines(plan) : [`${sql};`, ...values]).join("\n"));
}

function formatAnswer(
  format: string | undefined,
  entry: Entry,
  answer: string,
): string | undefined {
  if (format === "json") return answer.slice('{"data":'.length, -1);
  const table = tabulate(entry, answer);
  if (table.columns.length === 0) return undefined;
  return format === "csv"
    ? printCsv(table)
    : `${printTable(table)}\n(${plural(table.rows.length, "row")})`;
}

export async function runQuery(args: QueryArgs, rawArgs: string[]): Promise<number> {
  const mode = chooseMode(args);
  const [sent, provided] = [readPairs(rawArgs, "var", "="), readPairs(rawArgs, "provide", "=")];
  const headers = Object.fromEntries(readPairs(rawArgs, "header", ":"));
  const { config: configPath, database, format } = args;
  const workspace = new Workspace({
    configPath,
    database,
    skipOutputs: true,
    onProgress: showProgress,
  });
  const build = await workspace.build(workingTree);
  workspace.analyser?.saveCache();
  const query = chooseQuery(build, args.name);
  const { entry } = query;
  const isFile = ([name]: [string, string]): boolean =>
    query.variables.some((one) => one.name === name && one.shape.file);
  const trial: Trial = {
    mode,
    variables: toVariablesJson(
      query,
      build.config,
      sent.filter((pair) => !isFile(pair)),
      false,
    ),
    files: Object.fromEntries(sent.filter(isFile).map(readFilePair)),
    provided:
      provided.length > 0 ? toVariablesJson(query, build.config, provided, true) : undefined,
    headers,
    scopes: Object.keys(headers).length > 0,
  };
  const missing = query.variables.find(
    (one) => one.provided && !provided.some(([name]) => name.replace(/:$/, "") === one.name),
  );
  if (missing && !trial.scopes)
    throw new Failure(
      `${entry.name} needs the provided variable ${missing.name}. Add --provide ${missing.name}=VALUE.`,
    );

  showProgress(`Running ${entry.name}`);
  // dev serves its last good state, which lacks whatever was written since the project broke.
  const explain = (failure: unknown): never => {
    if (hasErrors(build.diagnostics)) report(build.diagnostics, undefined);
    throw failure;
  };
  const { answer, statements, error } =
    (database === undefined &&
      (await askRunningDev(build.config.root, entry.hash, trial).catch(explain))) ||
    (await runHere(build, entry, trial, database));
  if (error) throw new Failure(`${error.code}: ${error.message}`);
  if (statements)
    print(
      format === "json" ? JSON.stringify(statements) : statements.map(printStatement).join("\n\n"),
    );
  if (answer === undefined) return 0;
  const shown = formatAnswer(format, entry, answer);
  if (shown !== undefined) print(shown);
  if (entry.kind !== "read" && mode !== "commit")
    say.warn("Rolled back. Add --commit to keep the change.");
  return 0;
}
