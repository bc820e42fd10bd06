import { basename, join } from "node:path";
import { parseCache } from "../../language/built-in-scopes.ts";
import { camelCase, pascalCase } from "../../language/names.ts";
import { type CompiledQuery, has } from "../../model/compiled-query.ts";
import type { CompiledTable } from "../../model/schema.ts";
import { ANY_TABLE, scopeArgument } from "../../model/whitelist/entry.ts";
import { BIOME_OFF, MARKER } from "../marker.ts";
import { claim, jsDoc, propertyKey, quote } from "../names.ts";
import { printData } from "../print-data.ts";
import { describeExecResult, publicDoc } from "../signature.ts";
import { libraryImports, type Names, printFunctions } from "./functions.ts";
import { clientVariables, findClientKey, withClientKeys } from "./keys.ts";
import {
  CLIENT_FILE,
  importPath,
  importTypes,
  TABLES_FILE,
  type TypeScriptOptions,
} from "./options.ts";
import { declare, declareSchema, printShape } from "./shapes.ts";

/** The whole result, in terms of the row's type and schema. */
export function printResultType(
  { entry }: CompiledQuery,
  row: string,
): { type: string; schema: string } {
  if (has(entry, "file")) return { type: "squeal.FileBytes", schema: "T.Unknown()" };
  if (has(entry, "exec")) return { type: "void", schema: "T.Void()" };
  if (has(entry, "execresult") || has(entry, "stream") || entry.certainRow)
    return { type: row, schema: row };
  if (has(entry, "one")) return { type: `${row} | null`, schema: `T.Union([${row}, T.Null()])` };
  return { type: `${row}[]`, schema: `T.Array(${row})` };
}

export function declareRow(query: CompiledQuery, name: string, options: TypeScriptOptions): string {
  if (has(query.entry, "exec")) {
    const schema = declareSchema(name, { type: "void", schema: "T.Void()", schemaType: "T.TVoid" });
    return `export type ${name} = void;\n${schema}`;
  }
  const shape = withClientKeys(query.row ?? describeExecResult(query), options.keyCase);
  const style = { ...options, direction: "output" } as const;
  const shared = query.table === undefined ? undefined : options.rowTypes?.[query.table];
  if (!shared) return declare(name, shape, style);
  return `export type ${name} = ${shared};\n${declareSchema(name, printShape(shape, style))}`;
}

/** A query's `@page`, as its definition lists it and as the type of its cursor. */
function printPaging(
  { entry, paging, row = {} }: CompiledQuery,
  rowType: string,
  { keyCase }: TypeScriptOptions,
): { keys: string; cursor: string } | undefined {
  if (!paging) return undefined;
  const shape = withClientKeys(row, keyCase);
  const keys = paging.map(({ variable, column }) => ({
    variable,
    key: has(entry, "pluck") ? undefined : findClientKey(shape, column),
  }));
  const types = keys.map(({ key }) => (key === undefined ? rowType : `${rowType}[${quote(key)}]`));
  const members = keys.map(({ variable }, index) => `${propertyKey(variable)}: ${types[index]}`);
  return {
    keys: printData(keys, undefined, "  "),
    cursor: keys.length === 1 ? types.join() : `{ ${members.join("; ")} }`,
  };
}

export function emitQuery(query: CompiledQuery, options: TypeScriptOptions): string {
  const { entry } = query;
  const [camel, pascal] = [camelCase(entry.name), pascalCase(entry.name)];
  const [variables, row, definition] = [
    `${pascal}QueryVariables`,
    `${pascal}QueryType`,
    `${camel}Definition`,
  ];
  const shape = clientVariables(query, options.keyCase);
  const result = printResultType(query, row);
  const paging = printPaging(query, row, options);
  const names: Names = {
    camel,
    pascal,
    definition,
    variables,
    result: result.type,
    cursor: paging?.cursor,
    orNone: shape.required?.length ? "" : " = {}",
    doc: jsDoc(publicDoc(query.doc)),
  };
  const cache = parseCache(scopeArgument(entry, "cache") ?? "")?.seconds;
  const tags = (entry.reads ?? entry.writes ?? []).map(hashTableName).sort();
  const members = [
    `name: ${quote(entry.name)}`,
    `hash: ${quote(entry.hash)}`,
    `kind: ${quote(entry.kind)}`,
    `tags: [${tags.map(quote).join(", ")}]`,
    cache && `cache: ${cache}`,
    paging && `page: ${paging.keys}`,
    `variables: ${variables}`,
    `result: ${result.schema}`,
    options.conversions.numeric === "number" && "roundsFractions: true",
  ].filter(Boolean);
  return [
    declare(variables, shape, { ...options, direction: "input" }),
    ...(has(entry, "file") ? [] : [declareRow(query, row, options)]),
    `const ${definition}: squeal.Definition<${variables}, ${result.type}> = /* @__PURE__ */ (() => ({
${members.map((member) => `  ${member},\n`).join("")}}))();`,
    ...printFunctions(query, names, options),
  ].join("\n\n");
}

/** Keeps table names out of bundles. It is no secret: a name can be guessed and checked. */
const hashTableName = (table: string): string =>
  table === ANY_TABLE ? table : Bun.SHA256.hash(`squeal ${table}`, "hex").slice(0, 8);

/** The start of the browser file for one query file, whose queries gave `code`. */
export function emitQueryFileHead(
  path: string,
  queries: CompiledQuery[],
  code: string,
  options: TypeScriptOptions,
): string[] {
  const { importExtension, sharedFolder } = options;
  const example = `${camelCase(queries[0]?.entry.name ?? "")}Query`;
  return [
    `// ${MARKER} from ${quote(basename(path, ".ts"))}. Do not edit.`,
    `// Import it with its extension: import { ${example} } from ${importPath(path, path, importExtension)};`,
    ...(importExtension === ".js"
      ? ["// Where Node or Deno runs the TypeScript itself, end that in .ts."]
      : []),
    BIOME_OFF,
    'import * as T from "@sinclair/typebox";',
    ...libraryImports(code, options),
    `import * as squeal from ${importPath(path, join(sharedFolder, CLIENT_FILE), importExtension)};`,
    ...importTypes(path, code, options),
  ];
}

export const emitClient = (template: string): string =>
  `// ${MARKER}. Do not edit.\n${BIOME_OFF}\n${template}`;

export function emitTables(tables: CompiledTable[], options: TypeScriptOptions): string {
  const { keyCase, importExtension, sharedFolder } = options;
  const taken = new Set<string>();
  const declarations = tables.flatMap(({ name, comment, select, insert }) => {
    const pascal = claim(pascalCase(name), taken);
    const doc = comment ?? undefined;
    return [
      declare(
        `Select${pascal}`,
        withClientKeys(select, keyCase),
        { ...options, direction: "output" },
        doc,
      ),
      declare(
        `Insert${pascal}`,
        withClientKeys(insert, keyCase),
        { ...options, direction: "input" },
        doc,
      ),
    ];
  });
  const body = declarations.join("\n\n");
  const imports = [
    'import * as T from "@sinclair/typebox";',
    `import * as squeal from "./squeal.client${importExtension}";`,
    ...importTypes(join(sharedFolder, TABLES_FILE), body, options),
  ];
  const head = body ? imports.join("\n") : "export {};";
  return `// ${MARKER}. Do not edit.\n${BIOME_OFF}\n${head}\n\n${body}\n`;
}
