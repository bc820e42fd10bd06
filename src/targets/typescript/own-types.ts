import { errorAt } from "../../base/diagnostics.ts";
import { didYouMean } from "../../base/suggest.ts";
import type { CompiledTable } from "../../model/schema.ts";
import type { Shape } from "../../shapes/shape.ts";
import type { Report, TargetProject } from "../target.ts";

// `client.columns`: which columns have a type of the project's own.

/** One entry of the setting, with every column that it reaches. */
export interface ColumnType {
  /** As the config writes it. A relative one starts from the config's folder. */
  module: string;
  exportName: string;
  /** That of the column that the config names. */
  shape: Shape;
  columns: string[];
}

const SPECIFIER = /^(.+)#([\p{ID_Start}$_][\p{ID_Continue}$]*)$/su;

/** Adds the columns that refer to a typed one, however indirectly, and have no type yet. */
function followForeignKeys(typed: Map<string, ColumnType>, tables: CompiledTable[]): void {
  const links = tables.flatMap(({ references = [] }) => references);
  // A Map's iterator also visits the entries that are added on the way.
  for (const [column, type] of typed) {
    for (const { from, to } of links) {
      if (to !== column || typed.has(from)) continue;
      typed.set(from, type);
      type.columns.push(from);
    }
  }
}

export function findColumnTypes(
  { settings, tables = [], locateSetting }: TargetProject,
  report: Report,
): ColumnType[] {
  if (!settings.client?.columns) return [];
  const shapes = new Map(
    tables.flatMap(({ name, select }) =>
      Object.entries(select.properties ?? {}).map(([key, shape]) => [`${name}.${key}`, shape]),
    ),
  );
  const typed = new Map<string, ColumnType>();
  for (const [written, specifier] of Object.entries(settings.client.columns)) {
    const refuse = (message: string, hint: string): void =>
      report(
        errorAt(locateSetting(["client", "columns", written]), "config-invalid", message, hint),
      );
    const column = shapes.has(written) ? written : written.replace(/^public\./, "");
    const shape = shapes.get(column);
    const [, module, exportName] = SPECIFIER.exec(specifier) ?? [];
    if (!shape) {
      const hint = didYouMean(column, [...shapes.keys()], "Write table.column, of a table.");
      refuse(`client.columns names "${written}", which is no table's column.`, hint);
    } else if (!module || !exportName) {
      const hint = 'Write a module and its export, as in "./ids.js#PersonId".';
      refuse(`"${specifier}" does not name a type.`, hint);
    } else if (typed.has(column)) {
      refuse(`client.columns names "${column}" twice.`, "Remove one of the two.");
    } else {
      typed.set(column, { module, exportName, shape, columns: [column] });
    }
  }
  const types = [...typed.values()];
  followForeignKeys(typed, tables);
  return types;
}
