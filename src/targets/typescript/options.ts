import { dirname, join, relative } from "node:path";
import { toSlashes } from "../../base/files.ts";
import { quote } from "../names.ts";
import type { TargetProject } from "../target.ts";
import type { KeyCase } from "./keys.ts";
import type { Conversions, OwnType } from "./shapes.ts";

export { CLIENT_FILE } from "../../config/client-folder.ts";

export const SERVER_FILE = "squeal.server.ts";
export const TABLES_FILE = "squeal.tables.ts";
export const TYPES_FILE = "squeal.types.ts";

const REACT_QUERY = "@tanstack/react-query";
const OTHER_TANSTACK_QUERY = /^@tanstack\/((vue|svelte|solid|preact)-query|query-core)$/;

/** How to write a project's TypeScript. It is plain JSON. */
export interface TypeScriptOptions {
  /** The folder of the files that all queries share, past any link. */
  sharedFolder: string;
  hooks: boolean;
  /** The project's TanStack Query package, from which the types of skipToken and keys come. */
  queryPackage: string | undefined;
  importExtension: ".js" | ".ts";
  conversions: Conversions;
  keyCase: KeyCase;
  /** In CommonJS, `import.meta` is a syntax error. */
  mayBeCommonJs: boolean;
  /** From squeal.types.ts: the project's own types by column, and the types of rows by table. */
  ownTypes?: Record<string, OwnType>;
  rowTypes?: Record<string, string>;
}

export function chooseOptions(project: TargetProject): TypeScriptOptions {
  const { settings, manifest } = project;
  const { client } = settings;
  const packages = manifest?.packages ?? [];
  const hasReactQuery = packages.includes(REACT_QUERY);
  const hooks = client?.hooks === undefined ? hasReactQuery : client.hooks === "react";
  return {
    sharedFolder: project.realClientRoot,
    hooks,
    queryPackage:
      hooks || hasReactQuery
        ? REACT_QUERY
        : packages.find((name) => OTHER_TANSTACK_QUERY.test(name)),
    importExtension: client?.importExtension ?? ".js",
    conversions: client?.types ?? {},
    keyCase: client?.case,
    mayBeCommonJs:
      manifest !== undefined && manifest.type !== "module" && !packages.includes("vite"),
  };
}

export function importPath(from: string, to: string, extension: string): string {
  const path = toSlashes(relative(dirname(from), to)).replace(/\.ts$/, extension);
  return quote(path.startsWith("../") ? path : `./${path}`);
}

const COMMENTS_AND_STRINGS = /\/\*.*?\*\/|"(?:[^"\\]|\\.)*"/gs;

/** Whether generated code refers to a namespace, outside the text that users wrote. */
export const usesNamespace = (code: string, name: string): boolean =>
  code.includes(`${name}.`) &&
  new RegExp(`[\\s(<[]${name}\\.`).test(code.replace(COMMENTS_AND_STRINGS, ""));

/** An import of types alone may end in .ts under any tsconfig, and Deno needs it to. */
export function importTypes(from: string, code: string, options: TypeScriptOptions): string[] {
  const path = importPath(from, join(options.sharedFolder, TYPES_FILE), ".ts");
  return usesNamespace(code, "Types") ? [`import type * as Types from ${path};`] : [];
}
