import { relative } from "node:path";
import { toSlashes } from "../../base/files.ts";
import { printType } from "../../language/type-syntax.ts";
import { has } from "../../model/compiled-query.ts";
import type { Build } from "../../project/workspace.ts";
import { printResultType } from "../../targets/typescript/client.ts";
import { withClientKeys } from "../../targets/typescript/keys.ts";
import { printShape } from "../../targets/typescript/shapes.ts";
import type { ShownQuery } from "./console-state.ts";

export function describeQueries({ config, queries }: Build): ShownQuery[] {
  const conversions = config.settings.client?.types ?? {};
  return queries.map(({ path, query }) => {
    const { entry, row } = query;
    const file = toSlashes(relative(config.root, path));
    const rowType = row
      ? printShape(withClientKeys(row, config.settings.client?.case), {
          direction: "output",
          conversions,
        }).type
      : `{ rowsAffected: number${query.hasInsertId ? "; lastInsertId: number | null" : ""} }`;
    const variables = query.variables.map((variable) => {
      const provided = config.providedVariables.get(variable.name);
      return {
        ...variable,
        type: provided ? printType(provided) : (entry.variables[variable.name] ?? ""),
      };
    });
    const needsBrackets = (row?.anyOf || row?.enum || row?.nullable) && !has(entry, "one");
    return {
      id: `${file}:${entry.name}`,
      file,
      doc: query.doc.join("\n").trim(),
      entry,
      variables,
      result: printResultType(query, needsBrackets ? `(${rowType})` : rowType).type,
    };
  });
}
