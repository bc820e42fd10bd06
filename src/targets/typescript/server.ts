import { basename, join } from "node:path";
import { camelCase, pascalCase } from "../../language/names.ts";
import type { CarriedSchema } from "../../model/carried-schema.ts";
import type { CompiledQuery } from "../../model/compiled-query.ts";
import type { ServerPlan } from "../../model/server-plan.ts";
import { BIOME_OFF, MARKER } from "../marker.ts";
import { jsDoc, quote } from "../names.ts";
import { printData } from "../print-data.ts";
import { declareRow, printResultType } from "./client.ts";
import { clientVariables, renameInVariables } from "./keys.ts";
import { importPath, importTypes, SERVER_FILE, type TypeScriptOptions } from "./options.ts";
import { declare } from "./shapes.ts";

/**
 * What a function cannot be called. An export named `then` would make the module look like a
 * promise.
 */
const RESERVED = new Set(
  `arguments await break case catch class const continue debugger default delete do else enum eval export extends false
  finally for function if implements import in instanceof interface let new null package private protected public return
  squeal static super switch then this throw true try typeof undefined var void while with yield`.split(
    /\s+/,
  ),
);

/** A CommonJS module may export these names, but not declare them. */
const COMMON_JS_NAMES = new Set(["exports", "module", "require"]);

export function emitFunction(query: CompiledQuery, options: TypeScriptOptions): string {
  const { keyCase, conversions } = options;
  const plan = query.server as ServerPlan;
  const [camel, pascal] = [camelCase(plan.name), pascalCase(plan.name)];
  const [variables, row] = [`${pascal}QueryVariables`, `${pascal}QueryType`];
  const shape = clientVariables(query, keyCase, true);
  const { type } = printResultType(query, row);
  const types = [
    `[variables${shape.required?.length ? "" : "?"}: ${variables}]`,
    plan.returns === "stream" ? `AsyncGenerator<${type}, void>` : `Promise<${type}>`,
    ...(Object.values(plan.variants).some((statements) => statements.length > 1)
      ? ["squeal.Statements"]
      : []),
  ];
  const clientPlan: ServerPlan = {
    ...plan,
    variables: renameInVariables(plan.variables, query, keyCase),
    roundsFractions: conversions.numeric === "number" || undefined,
  };
  const definition = `squeal.ServerFunction<
  ${types.join(",\n  ")}
> = /* @__PURE__ */ squeal.define(${row}, ${printData(clientPlan)});`;
  const name = RESERVED.has(camel) ? `${camel}Query` : camel;
  const declaration = COMMON_JS_NAMES.has(name)
    ? `const ${name}$: ${definition}\nexport { ${name}$ as ${name} };`
    : `export const ${name}: ${definition}`;
  return [
    declare(variables, shape, { ...options, direction: "input" }),
    declareRow(query, row, options),
    jsDoc(query.doc.join("\n")) + declaration,
  ].join("\n\n");
}

/** The start of the server file for one query file, whose queries gave `code`. */
export function emitServerFileHead(
  path: string,
  _queries: CompiledQuery[],
  code: string,
  options: TypeScriptOptions,
): string[] {
  const runtime = join(options.sharedFolder, SERVER_FILE);
  return [
    `// ${MARKER} from ${quote(basename(path, ".server.ts"))}. Do not edit. It holds SQL, and is for servers only.`,
    BIOME_OFF,
    'import * as T from "@sinclair/typebox";',
    `import * as squeal from ${importPath(path, runtime, options.importExtension)};`,
    ...importTypes(path, code, options),
  ];
}

/**
 * Code that never runs, and that no bundler can resolve for a browser. Turbopack stumbles on `fs`;
 * Bun, esbuild and webpack on `node:test`. Vite stubs both, but looks for a worker's file, which
 * the others do only for a global Worker.
 */
const browserGuard = (mayBeCommonJs: boolean): string => `
// This makes a browser build fail: .squeal.server.ts files hold SQL, and are for servers only.
Object.assign(define, { notForBrowsers: (Worker, URL) => [
  import("fs"),
  import("node:test"),${mayBeCommonJs ? "" : '\n  new Worker(new URL("./squeal-server-files-are-not-for-browsers", import.meta.url)),'}
] });
`;

/**
 * The bundled part of the template has lost its types, so the file is not checked. Its exports are
 * typed all the same.
 */
export function emitServerRuntime(
  template: string,
  schema: CarriedSchema | undefined,
  { importExtension, mayBeCommonJs }: TypeScriptOptions,
): string {
  const text = template.replaceAll('/squeal.client.ts"', `/squeal.client${importExtension}"`);
  const unchecked = [
    "// deno-lint-ignore-file",
    "/* eslint-disable */",
    BIOME_OFF,
    "// @ts-nocheck",
  ];
  const carried = schema
    ? `\nfunction describeSchema() {\n  return ${printData(schema, undefined, "  ")};\n}\n`
    : "";
  return `// ${MARKER}. Do not edit.\n${unchecked.join("\n")}\n${text}${carried}${browserGuard(mayBeCommonJs)}`;
}
