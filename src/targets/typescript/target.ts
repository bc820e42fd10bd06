import { join } from "node:path";
import { readTemplate } from "../../base/assets.ts";
import { type CompiledQuery, has } from "../../model/compiled-query.ts";
import type { OutputFile, Target, TargetProject, TargetQuery } from "../target.ts";
import {
  CLIENT_FILE,
  emitClient,
  emitQueryFile,
  emitTables,
  TABLES_FILE,
  type TypeScriptOptions,
} from "./client.ts";
import { emitForwarders, isForwarder } from "./forwarder.ts";
import { emitServerFile, emitServerRuntime, SERVER_FILE } from "./server.ts";

const REACT_QUERY = "@tanstack/react-query";
const OTHER_TANSTACK_QUERY = /^@tanstack\/((vue|svelte|solid|preact)-query|query-core)$/;
const GENERATED_NAME =
  /\.(squeal|sql)(\.server)?\.[jt]s$|[\\/]squeal\.((tables|server)\.[jt]s|client\.js)$/i;

function chooseOptions({ root, settings: { client }, manifest }: TargetProject): TypeScriptOptions {
  const packages = manifest?.packages ?? [];
  const hasReactQuery = packages.includes(REACT_QUERY);
  const hooks = client?.hooks === undefined ? hasReactQuery : client.hooks === "react";
  const otherPackage = hasReactQuery
    ? undefined
    : packages.find((name) => OTHER_TANSTACK_QUERY.test(name));
  return {
    clientPath: join(root, CLIENT_FILE),
    hooks,
    queryPackage: hooks ? REACT_QUERY : otherPackage,
    importExtension: client?.importExtension ?? ".js",
    conversions: client?.types ?? {},
    mayBeCommonJs:
      manifest !== undefined && manifest.type !== "module" && !packages.includes("vite"),
  };
}

/**
 * The last text of each file, by its first query. While watching, an unchanged file's queries are
 * the very same objects as before.
 */
const lastEmitted = new WeakMap<CompiledQuery, { inputs: unknown[]; text: string }>();

/** One file beside each query file. */
function emitModules(
  all: TargetQuery[],
  ending: string,
  emitFile: typeof emitQueryFile,
  options: TypeScriptOptions,
): OutputFile[] {
  return [...Map.groupBy(all, ({ outputStem }) => outputStem).values()].map((inFile) => {
    const { outputStem, realOutputStem, query: first } = inFile[0] as TargetQuery;
    const queries = inFile.map(({ query }) => query);
    const inputs = [realOutputStem, JSON.stringify(options), queries.length, ...queries];
    const last = lastEmitted.get(first);
    const isUnchanged = last?.inputs.every((input, index) => input === inputs[index]);
    const text =
      last && isUnchanged ? last.text : emitFile(realOutputStem + ending, queries, options);
    lastEmitted.set(first, { inputs, text });
    return { path: outputStem + ending, text };
  });
}

export const typescript: Target = {
  async generate(project) {
    const { root, queries, tables } = project;
    const options = chooseOptions(project);
    const forBrowser = queries.filter(({ query }) => !has(query.entry, "server"));
    const forServer = queries.filter(({ query }) => has(query.entry, "server"));
    const modules = [
      ...emitModules(forBrowser, ".ts", emitQueryFile, options),
      ...emitModules(forServer, ".server.ts", emitServerFile, options),
      { path: options.clientPath, text: emitClient(await readTemplate(CLIENT_FILE)) },
    ];
    if (forServer.length > 0) {
      const text = emitServerRuntime(await readTemplate(SERVER_FILE), options);
      modules.push({ path: join(root, SERVER_FILE), text });
    }
    if (tables) modules.push({ path: join(root, TABLES_FILE), text: emitTables(tables, options) });
    return [
      ...modules,
      ...emitForwarders(
        project,
        modules.map(({ path }) => path),
      ),
    ];
  },

  findOwnPaths: (_, projectFiles) => projectFiles.filter((path) => GENERATED_NAME.test(path)),

  // tsc copies the marker into the `.js` files that it compiles.
  wrote: ({ path, text }) => !path.endsWith(".js") || isForwarder(text),
};
