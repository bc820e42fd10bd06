import type { Relation as AuditedRelation, Content } from "../../../database/audit/model.ts";
import type { Relation } from "../analysis/catalog.ts";
import type { PgTable } from "../introspect.ts";
import { baseOf, type PgType } from "../values/types.ts";

export function classifyType(type: PgType): Content {
  const { builtIn = "", labels } = baseOf(type);
  if (labels || /^(bool|date|time.*|interval|float[48])$/.test(builtIn)) return "other";
  return /^(int[248]|numeric)$/.test(builtIn) ? "number" : "text";
}

/** Pairs the catalog's relations with the audit's. */
export class Relations {
  private readonly described = new Map<Relation, AuditedRelation>();
  private readonly tables: PgTable[];

  constructor(tables: PgTable[]) {
    this.tables = tables;
  }

  describe(relation: Relation): AuditedRelation {
    const known = this.described.get(relation);
    if (known) return known;
    const findTable = (oid: number): PgTable | undefined =>
      this.tables.find((one) => one.oid === oid);
    const findName = (number: number): string =>
      relation.columns.find((one) => one.number === number)?.name ?? "";
    const table = findTable(relation.oid);
    const described = {
      name: relation.name,
      keys: relation.keys.map((key) => key.map(findName)),
      foreignKeys: (table?.foreignKeys ?? []).flatMap(({ columns, parentOid, parentColumns }) => {
        const parent = findTable(parentOid)?.label;
        return parent === undefined ? [] : { columns, parent, parentColumns };
      }),
      referringColumns: (table?.columns ?? [])
        .filter((one) => one.isInForeignKey)
        .map(({ name }) => name),
      openPolicies: table?.secured ? table.openPolicies : undefined,
    };
    this.described.set(relation, described);
    return described;
  }

  findSource(described: AuditedRelation): Relation | undefined {
    return [...this.described].find(([, one]) => one === described)?.[0];
  }
}
