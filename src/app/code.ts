import { existsSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { Failure } from "../base/diagnostics.ts";
import { type CodeFile, listCodeFiles } from "../config/code-files.ts";
import type { Config } from "../config/config.ts";
import type { Log } from "../server/log.ts";
import type { SharedCounter } from "../server/scopes/rate-windows.ts";
import { describeFailure, ScopeRegistry } from "../server/scopes/registry.ts";

/** The default export of a route file, a route error file or a job file. */
export type Handler = (input: unknown, context: unknown) => unknown;

const SIGNATURES = { route: "(request, ctx)", routeError: "(error, request)", job: "(data, ctx)" };

async function importHandler(kind: keyof typeof SIGNATURES, { path }: CodeFile): Promise<Handler> {
  if (!existsSync(path)) throw new Error("there is no such file");
  const { default: exported } = await import(pathToFileURL(path).href);
  if (typeof exported === "function") return exported;
  // Hono and its like export an object with `fetch`, as they do for Bun and for Workers.
  if (kind === "route" && typeof exported?.fetch === "function")
    return (request, context) => exported.fetch(request, context);
  throw new Error(
    `its default export is not a function. Write: export default ${SIGNATURES[kind]} => { … }`,
  );
}

/** The project's scopes, route files and job files, imported. */
export class ProjectCode {
  readonly scopes: ScopeRegistry;
  /** These three are by their keys in the config. */
  readonly routes = new Map<string, Handler>();
  readonly routeErrors = new Map<string, Handler>();
  readonly jobs = new Map<string, Handler>();

  private constructor(scopes: ScopeRegistry) {
    this.scopes = scopes;
  }

  /** Imports every file in the config, so that a broken one shows at start. */
  static async load(
    config: Config,
    log: Log,
    counter?: SharedCounter,
    onImport?: (file: CodeFile) => void,
  ): Promise<ProjectCode> {
    const code = new ProjectCode(await ScopeRegistry.load(config, log, counter));
    for (const file of listCodeFiles(config)) {
      const { kind, name, written } = file;
      if (kind === "scope") continue;
      onImport?.(file);
      try {
        code[`${kind}s`].set(name, await importHandler(kind, file));
      } catch (error) {
        const reason = describeFailure(error);
        throw new Failure(`Cannot load the ${kind} "${name}" from ${written}: ${reason}`);
      }
    }
    return code;
  }
}
