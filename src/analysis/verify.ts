import { diagnosticsOf } from "../project/diagnostics.ts";
import { lookOf } from "../shapes/look.ts";
import type { ColumnEntry, Entry } from "../whitelist/entry.ts";
import type { Catalog } from "./catalog.ts";
import type { Compiler } from "./compile.ts";
import { mergeColumns } from "./result.ts";
import { analyseEntry } from "./stored-entry.ts";
import { COMMAND, collect, entryOf, type TreeNode } from "./tree/node.ts";

function compareColumn(promised: ColumnEntry, actual: ColumnEntry | undefined): string | undefined {
  if (!actual) return `it no longer returns the column "${promised.name}"`;
  const looks = ({ type, count }: ColumnEntry): string[] =>
    type.split(" | ").map((name) => (count && name === "int8" ? "number" : lookOf(name)));
  if (!looks(actual).every((look) => looks(promised).includes(look)))
    return `its column "${promised.name}" was ${promised.type}, and is now ${actual.type}`;
  return actual.nullable && !promised.nullable ? `its column "${promised.name}" can now be NULL` : undefined;
}

/** Postgres accepts such an INSERT when it is described, and refuses it only when it runs. */
function unfilledColumns(catalog: Catalog, queries: TreeNode[]): string[] {
  return collect(queries, (node) => node.tag === "QUERY" && node.int("commandType") === COMMAND.insert).flatMap(
    (insert) => {
      const relation = catalog.relation(entryOf(insert, insert.int("resultRelation"))?.int("relid") ?? 0);
      const filled = insert.list("targetList").map((target) => target.int("resno"));
      const unfilled = relation?.rewritesRows
        ? []
        : (relation?.columns ?? []).filter(
            (column) => column.notNull && !column.hasDefault && !filled.includes(column.number),
          );
      return unfilled.map((column) => `it gives no value for ${relation?.name}.${column.name}, which needs one`);
    },
  );
}

/** How a stored entry no longer fits a schema. Empty if it fits, or if it was written by hand and promises nothing. */
export async function verifyEntry(compiler: Compiler, entry: Entry): Promise<string[]> {
  const { catalog } = compiler;
  if (!entry.columns) return [];
  try {
    const analysed = await analyseEntry(compiler, entry);
    const last = entry.columns.length > 0 ? analysed.flatMap((statements) => statements.slice(-1)) : [];
    const actual = mergeColumns(
      catalog,
      last.map((statement) => statement.result()()),
    ).map((column) => column.entry);
    const changed = entry.columns.flatMap(
      (promised) =>
        compareColumn(
          promised,
          actual.find(({ name }) => name === promised.name),
        ) ?? [],
    );
    return [
      ...new Set([
        ...changed,
        ...unfilledColumns(
          catalog,
          analysed.flat().flatMap((statement) => statement.queries),
        ),
      ]),
    ];
  } catch (error) {
    return diagnosticsOf(error).map(({ message }) => message.replace(/\.$/, ""));
  }
}
