import { basename, dirname, relative } from "node:path";
import { toSlashes } from "../../base/files.ts";
import { parseCache } from "../../language/built-in-scopes.ts";
import { camelCase, pascalCase } from "../../language/names.ts";
import { type CompiledQuery, has } from "../../model/compiled-query.ts";
import type { CompiledTable } from "../../model/schema.ts";
import { ANY_TABLE, scopeArgument } from "../../model/whitelist/entry.ts";
import { BIOME_OFF, MARKER } from "../marker.ts";
import { claim, jsDoc, quote } from "../names.ts";
import { publicDoc, ROWS_AFFECTED, variablesShape } from "../signature.ts";
import { libraryImports, type Names, printFunctions } from "./functions.ts";
import { type Conversions, declare } from "./shapes.ts";

export const CLIENT_FILE = "squeal.client.ts";
export const TABLES_FILE = "squeal.tables.ts";

export interface TypeScriptOptions {
  clientPath: string;
  hooks: boolean;
  /** The project's TanStack Query package, from which the type of skipToken comes. */
  queryPackage: string | undefined;
  importExtension: ".js" | ".ts";
  conversions: Conversions;
  /** In CommonJS, `import.meta` is a syntax error. */
  mayBeCommonJs: boolean;
}

/** The whole result, in terms of the row's type and schema. */
export function printResultType(
  { entry }: CompiledQuery,
  row: string,
): { type: string; schema: string } {
  if (has(entry, "exec")) return { type: "void", schema: "T.Void()" };
  if (has(entry, "execresult") || has(entry, "stream") || entry.certainRow)
    return { type: row, schema: row };
  if (has(entry, "one")) return { type: `${row} | null`, schema: `T.Union([${row}, T.Null()])` };
  return { type: `${row}[]`, schema: `T.Array(${row})` };
}

export function declareRow(query: CompiledQuery, name: string, conversions: Conversions): string {
  if (has(query.entry, "exec"))
    return `export type ${name} = void;\nexport const ${name} = /* @__PURE__ */ T.Void();`;
  return declare(name, query.row ?? ROWS_AFFECTED, { direction: "output", conversions });
}

function emitQuery(query: CompiledQuery, options: TypeScriptOptions): string {
  const { entry } = query;
  const { conversions } = options;
  const [camel, pascal] = [camelCase(entry.name), pascalCase(entry.name)];
  const [variables, row, definition] = [
    `${pascal}QueryVariables`,
    `${pascal}QueryType`,
    `${camel}Definition`,
  ];
  const shape = variablesShape(query);
  const result = printResultType(query, row);
  const orNone = shape.required?.length ? "" : " = {}";
  const names: Names = {
    camel,
    pascal,
    definition,
    variables,
    result: result.type,
    orNone,
    doc: jsDoc(publicDoc(query.doc)),
  };
  const cache = parseCache(scopeArgument(entry, "cache") ?? "")?.seconds;
  return [
    declare(variables, shape, { direction: "input", conversions }),
    declareRow(query, row, conversions),
    `const ${definition}: squeal.Definition<${variables}, ${result.type}> = /* @__PURE__ */ (() => ({
  name: ${quote(entry.name)},
  hash: ${quote(entry.hash)},
  kind: ${quote(entry.kind)},
  tags: [${(entry.reads ?? entry.writes ?? []).map(hashTableName).sort().map(quote).join(", ")}],${cache ? `\n  cache: ${cache},` : ""}
  variables: ${variables},
  result: ${result.schema},
}))();`,
    ...printFunctions(query, names, options),
  ].join("\n\n");
}

/** Keeps table names out of bundles. It is no secret: a name can be guessed and checked. */
const hashTableName = (table: string): string =>
  table === ANY_TABLE ? table : Bun.SHA256.hash(`squeal ${table}`, "hex").slice(0, 8);

export function importPath(from: string, to: string, extension: string): string {
  const path = toSlashes(relative(dirname(from), to)).replace(/\.ts$/, extension);
  return quote(path.startsWith("../") ? path : `./${path}`);
}

/** The browser file for one query file. */
export function emitQueryFile(
  path: string,
  queries: CompiledQuery[],
  options: TypeScriptOptions,
): string {
  const example = `${camelCase(queries[0]?.entry.name ?? "")}Query`;
  const head = [
    `// ${MARKER} from ${quote(basename(path, ".ts"))}. Do not edit.`,
    `// Import it with its extension: import { ${example} } from ${importPath(path, path, options.importExtension)};`,
    ...(options.importExtension === ".js"
      ? ["// Where Node or Deno runs the TypeScript itself, end that in .ts."]
      : []),
    BIOME_OFF,
    'import * as T from "@sinclair/typebox";',
    ...libraryImports(queries, options),
    `import * as squeal from ${importPath(path, options.clientPath, options.importExtension)};`,
  ];
  return `${[head.join("\n"), ...queries.map((query) => emitQuery(query, options))].join("\n\n")}\n`;
}

export const emitClient = (template: string): string =>
  `// ${MARKER}. Do not edit.\n${BIOME_OFF}\n${template}`;

export function emitTables(
  tables: CompiledTable[],
  { conversions, importExtension }: TypeScriptOptions,
): string {
  const taken = new Set<string>();
  const declarations = tables.flatMap(({ name, comment, select, insert }) => {
    const pascal = claim(pascalCase(name), taken);
    return [
      declare(
        `Select${pascal}`,
        select,
        { direction: "output", conversions },
        comment ?? undefined,
      ),
      declare(`Insert${pascal}`, insert, { direction: "input", conversions }, comment ?? undefined),
    ];
  });
  const body = declarations.join("\n\n");
  const imports = [
    ...(body ? ['import * as T from "@sinclair/typebox";'] : ["export {};"]),
    ...(/\bsqueal\.(Json|Text|Float)/.test(body)
      ? [`import * as squeal from "./squeal.client${importExtension}";`]
      : []),
  ];
  return `// ${MARKER}. Do not edit.\n${BIOME_OFF}\n${imports.join("\n")}\n\n${body}\n`;
}
