import type { CompiledTable } from "../../../model/schema.ts";
import { compact, objectOf } from "../../../shapes/shape.ts";
import { asInput, columnShape } from "./column-shape.ts";
import { storedValue } from "./inference/tables.ts";
import type { AnalysisSession } from "./session.ts";

/** For `client.tables`: each table's row, as SELECT gives it and as INSERT takes it. */
export async function compileTables({ catalog }: AnalysisSession): Promise<CompiledTable[]> {
  const rows = (await catalog.listTables()).filter(
    ({ kind, owner, isPartition }) => kind === "table" && owner === "project" && !isPartition,
  );
  await catalog.load([], { relations: rows.map((row) => row.oid) });
  const tables = rows.flatMap(({ oid, comment }) => {
    const relation = catalog.relation(oid);
    if (!relation) return [];
    const columns = relation.columns.map((column) => {
      const shape = compact({
        ...columnShape(catalog, storedValue(catalog, relation, column)),
        description: column.comment ?? undefined,
      });
      return { ...column, shape };
    });
    const insertable = columns.filter((column) => !column.alwaysGenerated);
    const select = objectOf(columns.map(({ name, shape }) => [name, shape]));
    const insert = objectOf(
      insertable.map(({ name, shape, hasDefault }) => [
        name,
        asInput(shape),
        hasDefault || shape.nullable,
      ]),
    );
    return [{ name: relation.name, comment, select, insert }];
  });
  return tables.sort((left, right) => (left.name < right.name ? -1 : 1));
}
