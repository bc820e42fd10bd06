import type { Compiler } from "../../../compiler/compile.ts";
import { compact, objectOf, type Shape } from "../../../shapes/shape.ts";
import { selectRows } from "../sql.ts";
import { asInput, columnShape } from "./column-shape.ts";
import { storedValue } from "./inference/tables.ts";

export interface CompiledTable {
  name: string;
  comment: string | null;
  select: Shape;
  insert: Shape;
}

const TABLES = `
  SELECT c.oid::int8 AS oid, pg_catalog.obj_description(c.oid, 'pg_class') AS comment FROM pg_catalog.pg_class c
  WHERE c.relkind IN ('r', 'p') AND NOT c.relispartition AND c.relpersistence <> 't' AND c.oid >= 16384
    AND c.relnamespace::regnamespace::text <> 'squeal' AND NOT EXISTS (
      SELECT FROM pg_catalog.pg_depend d WHERE d.classid = 'pg_class'::regclass AND d.objid = c.oid AND d.deptype = 'e')`;

/** For `client.tables`: each table's row, as SELECT gives it and as INSERT takes it. */
export async function compileTables({ database, catalog }: Compiler): Promise<CompiledTable[]> {
  const rows = await selectRows<{ oid: number; comment: string | null }>(database, TABLES);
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
