import type { SqlRunner } from "../../../database/connection.ts";
import { selectRows } from "../sql.ts";

export interface PgType {
  oid: number;
  /** As a cast writes it: `int4`, `text[]`, `billing.state`. */
  name: string;
  /** Its name in pg_catalog, for a built-in type. */
  builtIn?: string;
  isText?: boolean;
  /** Such as `anyelement` or `record`. */
  isPseudo?: boolean;
  /** An extension's type may have a JSON form of its own. */
  castsToJson?: boolean;
  element?: PgType;
  /** What stands between values of this type in an array. */
  delimiter: string;
  /** For a domain. */
  base?: PgType;
  notNull?: boolean;
  /** For a domain over an array: the number of dimensions that it was declared with. */
  dimensions?: number;
  /** What a domain adds to its base, such as the length in `varchar(5)`. -1 for nothing. */
  modifier?: number;
  /** A domain's validated CHECK constraints, as node trees. */
  checks?: string[];
  labels?: { oid: number; label: string }[];
  fields?: { name: string; number: number; type: PgType; dimensions: number }[];
}

type TypeRow = Omit<PgType, "element" | "base" | "fields"> & {
  element: number | null;
  base: number | null;
  fields: { name: string; number: number; type: number; dimensions: number }[] | null;
  array: number | null;
};

/** Types whose OIDs are fixed, with their arrays', so that most queries never ask the catalog. */
const WELL_KNOWN: [name: string, oid: number, arrayOid: number][] = [
  ["bool", 16, 1000],
  ["bytea", 17, 1001],
  ["int8", 20, 1016],
  ["int2", 21, 1005],
  ["int4", 23, 1007],
  ["text", 25, 1009],
  ["json", 114, 199],
  ["float4", 700, 1021],
  ["float8", 701, 1022],
  ["bpchar", 1042, 1014],
  ["varchar", 1043, 1015],
  ["date", 1082, 1182],
  ["time", 1083, 1183],
  ["timestamp", 1114, 1115],
  ["timestamptz", 1184, 1185],
  ["interval", 1186, 1187],
  ["numeric", 1700, 1231],
  ["uuid", 2950, 2951],
  ["jsonb", 3802, 3807],
];

// Unquoted, `char` and `bit` mean a length of one, and a cast to them would cut the value short.
const typesSql = (oids: number[]): string => `
  SELECT t.oid::int8 AS oid,
    CASE WHEN n.nspname <> 'pg_catalog' THEN pg_catalog.format_type(t.oid, NULL)
         WHEN t.typname IN ('char', 'bit') THEN '"' || t.typname || '"' ELSE t.typname::text END AS name,
    CASE WHEN n.nspname = 'pg_catalog' THEN t.typname END AS "builtIn",
    t.typcategory = 'S' AS "isText", t.typtype = 'p' AS "isPseudo", t.typdelim AS delimiter, t.typnotnull AS "notNull",
    EXISTS (SELECT FROM pg_catalog.pg_cast c WHERE c.castsource = t.oid AND c.casttarget = 114) OR t.typelem <> 0
      AND t.typlen = -1 AS "castsToJson",
    (SELECT e.oid::int8 FROM pg_catalog.pg_type e WHERE e.oid = t.typelem AND e.typarray = t.oid) AS element,
    t.typtypmod AS modifier, t.typndims AS dimensions,
    nullif(t.typbasetype, 0)::int8 AS base, nullif(t.typarray, 0)::int8 AS array,
    ARRAY(SELECT c.conbin::text FROM pg_catalog.pg_constraint c
          WHERE c.contypid = t.oid AND c.contype = 'c' AND c.convalidated) AS checks,
    CASE WHEN t.typtype = 'e' THEN ARRAY(
      SELECT pg_catalog.json_build_object('oid', e.oid::int8, 'label', e.enumlabel)
      FROM pg_catalog.pg_enum e WHERE e.enumtypid = t.oid ORDER BY e.enumsortorder) END AS labels,
    CASE WHEN t.typtype = 'c' THEN ARRAY(
      SELECT pg_catalog.json_build_object(
        'name', a.attname, 'number', a.attnum, 'type', a.atttypid::int8, 'dimensions', a.attndims)
      FROM pg_catalog.pg_attribute a
      WHERE a.attrelid = t.typrelid AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum) END AS fields
  FROM pg_catalog.pg_type t JOIN pg_catalog.pg_namespace n ON n.oid = t.typnamespace
  WHERE t.oid IN (${oids.join()})`;

const UNKNOWN: PgType = {
  oid: 0,
  name: "unknown",
  isPseudo: true,
  castsToJson: true,
  delimiter: ",",
};

/** A domain's values are those of the type beneath it. */
export const baseOf = <Type extends { base?: Type }>(type: Type): Type =>
  type.base ? baseOf(type.base) : type;

export class TypeCatalog {
  private readonly byOid = new Map<number, PgType>();

  constructor() {
    for (const [name, oid, arrayOid] of WELL_KNOWN) {
      const element: PgType = {
        oid,
        name,
        builtIn: name,
        isText: /text|char/.test(name),
        delimiter: ",",
      };
      this.byOid
        .set(oid, element)
        .set(arrayOid, { oid: arrayOid, name: `${name}[]`, element, delimiter: "," });
    }
  }

  get(oid: number): PgType {
    return this.byOid.get(oid) ?? UNKNOWN;
  }

  /** The OID of the array type with these elements, or 0. */
  arrayOf(element: number): number {
    return [...this.byOid.values()].find((type) => type.element?.oid === element)?.oid ?? 0;
  }

  /** Finds a type that is loaded already. */
  named(name: string): PgType | undefined {
    return [...this.byOid.values()].find((type) => type.name === name);
  }

  has(oid: number): boolean {
    return this.byOid.has(oid);
  }

  /** Fetches the types not yet known, their array types, and the types that they are made of. */
  async load(connection: SqlRunner, oids: Iterable<number>): Promise<void> {
    const rows = new Map<number, TypeRow>();
    const isNew = (oid: number | null): oid is number =>
      Boolean(oid) && !this.has(Number(oid)) && !rows.has(Number(oid));
    for (let wanted = [...new Set(oids)].filter(isNew); wanted.length > 0; ) {
      const found = await selectRows<TypeRow>(connection, typesSql(wanted));
      for (const row of found) rows.set(row.oid, row);
      wanted = found
        .flatMap((row) => [
          row.element,
          row.base,
          row.array,
          ...(row.fields ?? []).map((one) => one.type),
        ])
        .filter(isNew);
    }
    for (const oid of rows.keys()) this.link(oid, rows);
  }

  private link(oid: number, rows: Map<number, TypeRow>): PgType {
    const row = rows.get(oid);
    if (!row || this.has(oid)) return this.get(oid);
    const element = row.element ? this.link(row.element, rows) : undefined;
    const type: PgType = {
      ...row,
      name: element ? `${element.name}[]` : row.name,
      builtIn: (!element && row.builtIn) || undefined,
      element,
      base: row.base ? this.link(row.base, rows) : undefined,
      labels: row.labels ?? undefined,
      fields: row.fields?.map((field) => ({ ...field, type: this.link(field.type, rows) })),
    };
    this.byOid.set(oid, type);
    return type;
  }
}
