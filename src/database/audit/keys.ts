import type { ColumnOrigin, Relation } from "./model.ts";

/** The unique keys that include a column. */
export function findKeysWith({ keys }: Relation, column: string): string[][] {
  return keys.filter((key) => key.includes(column));
}

/** Whether a column is a unique key on its own. */
export function isKey({ scan, name }: Pick<ColumnOrigin, "scan" | "name">): boolean {
  return findKeysWith(scan.relation, name).some((key) => key.length === 1);
}

export function isForeignKey({ scan, name }: ColumnOrigin): boolean {
  return scan.relation.referringColumns.includes(name);
}
