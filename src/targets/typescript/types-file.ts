import { resolve } from "node:path";
import { pascalCase } from "../../language/names.ts";
import { BIOME_OFF, MARKER } from "../marker.ts";
import { claim, jsDoc, quote } from "../names.ts";
import { printData } from "../print-data.ts";
import type { TargetProject } from "../target.ts";
import { withClientKeys } from "./keys.ts";
import { importPath, TYPES_FILE, type TypeScriptOptions, usesNamespace } from "./options.ts";
import type { ColumnType } from "./own-types.ts";
import { declareType, type OwnType, printBaseType } from "./shapes.ts";

// squeal.types.ts has the types that belong to the schema, and not to one query.

/** The global types that declarations here use. */
const GLOBALS = ["Date", "Record", "Uint8Array"];

export interface TypesFile extends Pick<TypeScriptOptions, "ownTypes" | "rowTypes"> {
  /** Absent if there is nothing to declare. */
  text?: string;
}

const sortByName = <Value>(entries: (readonly [string, Value])[]): [string, Value][] =>
  [...new Map(entries)].sort(([left], [right]) => (left < right ? -1 : 1));

function declareLabels(source: string, labels: string[], taken: Set<string>): string {
  const name = claim(pascalCase(source), taken);
  const byLabel = Object.fromEntries(labels.map((label) => [label, label]));
  return `${jsDoc(`The labels of ${source}.`)}export type ${name} = ${labels.map(quote).join(" | ") || "never"};
export const ${name}: { readonly [Label in ${name}]: Label } = ${printData(byLabel)};
export const ${claim(`${name}Labels`, taken)} = ${printData(labels)} as const;`;
}

function printModule({ module }: ColumnType, { root, realClientRoot }: TargetProject): string {
  if (!/^\.\.?\//.test(module)) return quote(module);
  return importPath(resolve(realClientRoot, TYPES_FILE), resolve(root, module), ".ts");
}

export function emitTypesFile(
  project: TargetProject,
  columnTypes: ColumnType[],
  options: TypeScriptOptions,
): TypesFile {
  const { conversions, keyCase } = options;
  const queries = project.queries.map(({ query }) => query);
  const taken = new Set(GLOBALS);
  const declarations = [
    ...project.enums.map(({ name, labels }) => [name, labels] as const),
    ...sortByName(queries.flatMap(({ labels = {} }) => Object.entries(labels))),
  ].map(([source, labels]) => declareLabels(source, labels, taken));

  const ownTypes: Record<string, OwnType> = {};
  const declared = new Map<string, OwnType>();
  for (const type of columnTypes) {
    const base = printBaseType(type.shape, { direction: "output", conversions });
    const definition = `squeal.Narrowed<import(${printModule(type, project)}).${type.exportName}, ${base}>`;
    const own = declared.getOrInsertComputed(definition, () => {
      const name = claim(pascalCase(type.exportName), taken);
      declarations.push(`export type ${name} = ${definition};`);
      return { name, base };
    });
    for (const column of type.columns) ownTypes[column] = own;
  }

  const wholeRows = sortByName(
    queries.flatMap(({ table, row }) => (table && row ? [[table, row] as const] : [])),
  );
  const rowTypes = wholeRows.map(([table, row]) => {
    const name = claim(`${pascalCase(table)}Row`, taken);
    const style = { direction: "output", conversions, ownTypes } as const;
    const doc = jsDoc(`A whole row of ${table}.`);
    declarations.push(doc + declareType(name, withClientKeys(row, keyCase), style));
    return [table, `Types.${name}`];
  });

  const qualified = Object.entries(ownTypes).map(([column, { name, base }]) => [
    column,
    { name: `Types.${name}`, base },
  ]);
  const names = { ownTypes: Object.fromEntries(qualified), rowTypes: Object.fromEntries(rowTypes) };
  if (declarations.length === 0) return names;
  const body = declarations.join("\n\n");
  const imports = usesNamespace(body, "squeal")
    ? 'import type * as squeal from "./squeal.client.ts";\n'
    : "";
  return { ...names, text: `// ${MARKER}. Do not edit.\n${BIOME_OFF}\n${imports}\n${body}\n` };
}
