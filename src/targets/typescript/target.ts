import { join } from "node:path";
import { readTemplate } from "../../base/assets.ts";
import { errorAt } from "../../base/diagnostics.ts";
import { type CompiledQuery, has } from "../../model/compiled-query.ts";
import type { OutputFile, Report, Target, TargetProject, TargetQuery } from "../target.ts";
import { emitClient, emitQuery, emitQueryFileHead, emitTables } from "./client.ts";
import { emitForwarders, isForwarder } from "./forwarder.ts";
import { clientVariables, findKeyClashes, withClientKeys } from "./keys.ts";
import { checkLongFractions } from "./long-fractions.ts";
import {
  CLIENT_FILE,
  chooseOptions,
  SERVER_FILE,
  TABLES_FILE,
  TYPES_FILE,
  type TypeScriptOptions,
} from "./options.ts";
import { findColumnTypes } from "./own-types.ts";
import { emitFunction, emitServerFileHead, emitServerRuntime } from "./server.ts";
import { emitTypesFile } from "./types-file.ts";

const GENERATED_NAME =
  /\.(squeal|sql)(\.server)?\.[jt]s$|[\\/]squeal\.(client|tables|server|types)\.[jt]s$/i;
const EXPORTED_VALUE = /^export (?:function|const|\{ \S+ as) ([^\s<(:]+)/gm;

/** One of the two files that a query file can give. */
interface ModuleKind {
  ending: string;
  emitHead: typeof emitQueryFileHead;
  emitQuery: typeof emitQuery;
}

const BROWSER: ModuleKind = { ending: ".ts", emitHead: emitQueryFileHead, emitQuery };
const SERVER: ModuleKind = {
  ending: ".server.ts",
  emitHead: emitServerFileHead,
  emitQuery: emitFunction,
};

/** `foo` has the hook `useFooQuery`, which is also the function of `useFoo`. */
function checkExports(inFile: TargetQuery[], parts: string[], report: Report): boolean {
  const owners = new Map<string, CompiledQuery>();
  let isClean = true;
  for (const [index, { query, span }] of inFile.entries()) {
    for (const [, name = ""] of parts[index]?.matchAll(EXPORTED_VALUE) ?? []) {
      const owner = owners.getOrInsert(name, query);
      if (owner === query) continue;
      const message = `"${query.entry.name}" and "${owner.entry.name}" would both export ${name}.`;
      report(errorAt(span, "duplicate-name", message, "Rename one of them."));
      isClean = false;
      break;
    }
  }
  return isClean;
}

function checkKeys(project: TargetProject, { keyCase }: TypeScriptOptions, report: Report): void {
  if (keyCase !== "camel") return;
  for (const { query, span } of project.queries) {
    const shapes = [
      withClientKeys(query.row ?? {}, keyCase),
      clientVariables(query, keyCase, true),
    ];
    for (const clash of new Set(shapes.flatMap(findKeyClashes))) {
      const message = `In "${query.entry.name}", ${clash} under client.case.`;
      report(errorAt(span, "duplicate-column", message, "Give one of them another name, with AS."));
    }
  }
  for (const { name, select } of project.settings.client?.tables ? (project.tables ?? []) : []) {
    for (const clash of findKeyClashes(withClientKeys(select, keyCase))) {
      const message = `In the table ${name}, ${clash} under client.case.`;
      const hint = "Rename one of them, or turn client.tables off.";
      report(errorAt(project.locateSetting(["client", "case"]), "duplicate-column", message, hint));
    }
  }
}

/**
 * The last text of each file, by its first query. While watching, an unchanged file's queries are
 * the very same objects as before.
 */
const lastEmitted = new WeakMap<CompiledQuery, { inputs: unknown[]; text: string }>();

/** One file for each query file. */
function emitModules(
  all: TargetQuery[],
  kind: ModuleKind,
  options: TypeScriptOptions,
  report: Report,
): OutputFile[] {
  const optionsKey = JSON.stringify(options);
  return [...Map.groupBy(all, ({ outputStem }) => outputStem).values()].map((inFile) => {
    const { outputStem, realOutputStem, query: first } = inFile[0] as TargetQuery;
    const path = outputStem + kind.ending;
    const queries = inFile.map(({ query }) => query);
    const inputs = [realOutputStem, optionsKey, queries.length, ...queries];
    const last = lastEmitted.get(first);
    if (last?.inputs.every((input, index) => input === inputs[index]))
      return { path, text: last.text };
    const parts = queries.map((query) => kind.emitQuery(query, options));
    const code = parts.join("\n\n");
    const head = kind.emitHead(realOutputStem + kind.ending, queries, code, options);
    const text = `${head.join("\n")}\n\n${code}\n`;
    if (checkExports(inFile, parts, report)) lastEmitted.set(first, { inputs, text });
    return { path, text };
  });
}

export const typescript: Target = {
  async generate(project, report) {
    const { clientRoot, queries, settings, tables = [] } = project;
    const chosen = chooseOptions(project);
    const { text: types, ...names } = emitTypesFile(
      project,
      findColumnTypes(project, report),
      chosen,
    );
    const options = { ...chosen, ...names };
    checkKeys(project, options, report);
    checkLongFractions(project, report);
    const forBrowser = queries.filter(({ query }) => !has(query.entry, "server"));
    const forServer = queries.filter(({ query }) => has(query.entry, "server"));
    const modules = [
      ...emitModules(forBrowser, BROWSER, options, report),
      ...emitModules(forServer, SERVER, options, report),
    ];
    const add = (name: string, text: string): unknown =>
      modules.push({ path: join(clientRoot, name), text });
    add(CLIENT_FILE, emitClient(await readTemplate(CLIENT_FILE)));
    if (forServer.length > 0) {
      const template = await readTemplate(`server/${project.engine}.ts`);
      add(SERVER_FILE, emitServerRuntime(template, project.carriedSchema, options));
    }
    if (settings.client?.tables) add(TABLES_FILE, emitTables(tables, options));
    if (types) add(TYPES_FILE, types);
    const paths = modules.map(({ path }) => path);
    return [...modules, ...emitForwarders(project, paths)];
  },

  findOwnPaths: (_, projectFiles) => projectFiles.filter((path) => GENERATED_NAME.test(path)),

  // tsc copies the marker into the `.js` files that it compiles.
  wrote: ({ path, text }) => !path.endsWith(".js") || isForwarder(text),
};
