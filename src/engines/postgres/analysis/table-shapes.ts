import type { CompiledTable } from "../../../model/schema.ts";
import { asInput } from "../../../shapes/input.ts";
import { compact, objectOf } from "../../../shapes/shape.ts";
import { selectRows } from "../sql.ts";
import { columnShape } from "./column-shape.ts";
import { storedValue } from "./inference/tables.ts";
import type { AnalysisSession } from "./session.ts";

/** Each column of a foreign key. The copies that Postgres makes for partitions are left out. */
const FOREIGN_KEYS = `
  SELECT k.conrelid::int8 AS "table", pair.own AS "column",
    k.confrelid::int8 AS "otherTable", pair.other AS "otherColumn"
  FROM pg_catalog.pg_constraint k,
    ROWS FROM (pg_catalog.unnest(k.conkey), pg_catalog.unnest(k.confkey)) pair (own, other)
  WHERE k.contype = 'f' AND k.conparentid = 0
  ORDER BY k.conname COLLATE "C", pair.own`;

type ForeignKeyRow = Record<"table" | "column" | "otherTable" | "otherColumn", number>;

/** For `client.tables`: each table's row, as SELECT gives it and as INSERT takes it. */
export async function compileTables(session: AnalysisSession): Promise<CompiledTable[]> {
  const { catalog, database } = session;
  const rows = (await catalog.listTables()).filter(
    ({ kind, owner, isPartition }) => kind === "table" && owner === "project" && !isPartition,
  );
  await catalog.load([], { relations: rows.map((row) => row.oid) });
  const keys = await selectRows<ForeignKeyRow>(database, FOREIGN_KEYS);
  const keysByTable = Map.groupBy(keys, ({ table }) => table);
  const nameColumn = (table: number, number: number): string => {
    const relation = catalog.relation(table);
    return `${relation?.name}.${relation?.columns.find((one) => one.number === number)?.name}`;
  };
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
    const references = (keysByTable.get(oid) ?? []).map((key) => ({
      from: nameColumn(oid, key.column),
      to: nameColumn(key.otherTable, key.otherColumn),
    }));
    return [{ name: relation.name, comment, select, insert, references }];
  });
  return tables.sort((left, right) => (left.name < right.name ? -1 : 1));
}
