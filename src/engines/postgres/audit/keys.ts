import type { Relation } from "../analysis/catalog.ts";
import type { Unfolding } from "./frame.ts";
import type { ColumnOrigin } from "./model.ts";

/** The unique keys that include a column, each as the names of its columns. */
export function findKeysWith(
  { keys, columns }: Relation,
  column: string,
): (string | undefined)[][] {
  const findName = (number: number): string | undefined =>
    columns.find((one) => one.number === number)?.name;
  return keys.map((key) => key.map(findName)).filter((key) => key.includes(column));
}

/** Whether a column is a unique key on its own. */
export function isKey({ scan, name }: ColumnOrigin): boolean {
  return findKeysWith(scan.relation, name).some((key) => key.length === 1);
}

export function isForeignKey({ tables }: Unfolding, { scan, name }: ColumnOrigin): boolean {
  const columns = tables.find(({ oid }) => oid === scan.relation.oid)?.columns ?? [];
  return columns.some((column) => column.name === name && column.isInForeignKey);
}
