import type { Connection } from "../../../database/connection.ts";
import type { Shape } from "../../../shapes/shape.ts";
import { quoteLiteral, selectRows } from "../sql.ts";
import { type PgType, TypeCatalog } from "../values/types.ts";
import { bindTree, queryOverTable } from "./tree/bind.ts";
import { type Field, functionOf, TreeNode, typeOf, walk } from "./tree/node.ts";
import { parseQueries, parseTree } from "./tree/parse.ts";

export interface PgFunction {
  name: string;
  /** "pg_catalog" for a built-in, an extension's name, or null for the schema author's own. */
  provider: string | null;
  strict: boolean;
  volatile: boolean;
  immutable: boolean;
  returnsSet: boolean;
  argumentTypes: string[];
}

export interface Column {
  number: number;
  name: string;
  type: number;
  modifier: number;
  dimensions: number;
  /** Postgres enforces it on this table. */
  notNull: boolean;
  /** And on every table that inherits from it. */
  notNullInChildren: boolean;
  hasDefault: boolean;
  /** INSERT may not name it. */
  alwaysGenerated: boolean;
  /** A query that returns the generated column's expression. */
  generatedBy?: TreeNode;
  comment: string | null;
}

export interface Relation {
  oid: number;
  /** With its schema, unless that is `public`. */
  name: string;
  kind: string;
  hasChildren: boolean;
  /**
   * It, or a table beneath it, has a BEFORE ROW trigger, which may change any value on its way in.
   */
  rewritesRows: boolean;
  columns: Column[];
  /** The column numbers of each unique index. */
  keys: number[][];
  /** The column numbers of each primary key and unique constraint, by its OID. */
  keysByConstraint: Record<number, number[]>;
  /** Queries that return each validated CHECK expression. */
  checks: TreeNode[];
  /** For a view or a materialized view. */
  definition?: TreeNode;
}

type RelationRow = Omit<Relation, "columns" | "checks" | "definition"> & {
  columns: (Column & { generated: string | null })[];
  checks: string[];
  definition: string | null;
};

const functionsSql = (oids: number[]): string => `
  SELECT p.oid::int8 AS oid, p.proname AS name, p.proisstrict AS strict, p.provolatile = 'v' AS volatile,
    p.provolatile = 'i' AS immutable, p.proretset AS "returnsSet",
    CASE WHEN p.oid < 16384 AND p.pronamespace = 'pg_catalog'::regnamespace THEN 'pg_catalog' ELSE (
      SELECT e.extname FROM pg_catalog.pg_depend d JOIN pg_catalog.pg_extension e ON e.oid = d.refobjid
      WHERE d.classid = 'pg_catalog.pg_proc'::regclass AND d.objid = p.oid AND d.deptype = 'e') END AS provider,
    ARRAY(SELECT t.typname FROM pg_catalog.unnest(p.proargtypes::oid[]) WITH ORDINALITY a (oid, position)
          JOIN pg_catalog.pg_type t ON t.oid = a.oid ORDER BY a.position) AS "argumentTypes"
  FROM pg_catalog.pg_proc p WHERE p.oid IN (${oids.join()})`;

// A foreign table's constraints are only promises, and from Postgres 18 a NOT NULL can be NOT
// VALID.
const enforcedNotNull = (attribute: string, table: string): string => `
  ${attribute}.attnotnull AND ${table}.relkind <> 'f' AND NOT EXISTS (
    SELECT FROM pg_catalog.pg_constraint k WHERE k.conrelid = ${table}.oid AND k.contype = 'n'
      AND NOT k.convalidated AND k.conkey = ARRAY[${attribute}.attnum])`;

const relationsSql = (oids: number[]): string => `
  SELECT c.oid::int8 AS oid, c.relkind AS kind, cardinality(family.oids) > 1 AS "hasChildren",
    CASE WHEN n.nspname = 'public' THEN c.relname::text ELSE n.nspname || '.' || c.relname END AS name,
    EXISTS (SELECT FROM pg_catalog.pg_trigger t WHERE t.tgrelid = ANY (family.oids) AND t.tgtype & 3 = 3) AS "rewritesRows",
    ARRAY(SELECT pg_catalog.to_json(col) FROM (
      SELECT a.attnum AS number, a.attname AS name, a.atttypid::int8 AS type, a.atttypmod AS modifier,
        a.attndims AS dimensions, ${enforcedNotNull("a", "c")} AS "notNull",
        NOT EXISTS (SELECT FROM pg_catalog.pg_class cc JOIN pg_catalog.pg_attribute ca ON ca.attrelid = cc.oid
          WHERE cc.oid = ANY (family.oids) AND ca.attname = a.attname AND NOT (${enforcedNotNull("ca", "cc")})
        ) AS "notNullInChildren",
        a.atthasdef OR a.attidentity <> '' AS "hasDefault", a.attidentity = 'a' OR a.attgenerated <> '' AS "alwaysGenerated",
        (SELECT d.adbin::text FROM pg_catalog.pg_attrdef d
         WHERE d.adrelid = c.oid AND d.adnum = a.attnum AND a.attgenerated <> '') AS generated,
        pg_catalog.col_description(c.oid, a.attnum) AS comment
      FROM pg_catalog.pg_attribute a WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
      ORDER BY a.attnum) col) AS columns,
    ARRAY(SELECT pg_catalog.to_json((i.indkey::int2[])[0:i.indnkeyatts - 1]) FROM pg_catalog.pg_index i
          WHERE i.indrelid = c.oid AND i.indisunique AND i.indisvalid AND i.indpred IS NULL) AS keys,
    (SELECT coalesce(pg_catalog.json_object_agg(k.oid::int8, k.conkey), '{}') FROM pg_catalog.pg_constraint k
     WHERE k.conrelid = c.oid AND k.contype IN ('p', 'u')) AS "keysByConstraint",
    ARRAY(SELECT k.conbin::text FROM pg_catalog.pg_constraint k
          WHERE k.conrelid = c.oid AND k.contype = 'c' AND k.convalidated AND NOT k.connoinherit ORDER BY k.conname) AS checks,
    (SELECT r.ev_action::text FROM pg_catalog.pg_rewrite r WHERE r.ev_class = c.oid AND r.rulename = '_RETURN') AS definition
  FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace,
    LATERAL (SELECT ARRAY(
      WITH RECURSIVE tree (oid) AS (
        SELECT c.oid UNION SELECT i.inhrelid FROM pg_catalog.pg_inherits i JOIN tree ON i.inhparent = tree.oid)
      SELECT oid FROM tree) AS oids OFFSET 0) family
  WHERE c.oid IN (${oids.join()})`;

function toRelation(row: RelationRow): Relation {
  const definition = parseQueries(row.definition ?? undefined)[0];
  const enforced = row.kind !== "f";
  return {
    ...row,
    columns: row.columns.map(({ generated, ...column }) => ({
      ...column,
      generatedBy:
        generated && enforced ? queryOverTable(row.oid, parseTree(generated)) : undefined,
    })),
    checks: enforced ? row.checks.map((check) => queryOverTable(row.oid, parseTree(check))) : [],
    definition: definition && bindTree(definition),
  };
}

/**
 * Facts from the system catalog, fetched as trees mention them so that inference itself never
 * waits.
 */
export class Catalog {
  readonly types = new TypeCatalog();
  /** `@enum` and `@json` shapes, by `relation.column` numbers. */
  readonly annotations = new Map<string, Shape>();
  private readonly database: Pick<Connection, "run">;
  private readonly functions = new Map<number, PgFunction>();
  private readonly relations = new Map<number, Relation>();
  private readonly domainChecks = new Map<number, TreeNode[]>();
  private readonly typesByName = new Map<string, PgType | undefined>();

  constructor(database: Pick<Connection, "run">) {
    this.database = database;
  }

  functionAt(node: TreeNode): PgFunction | undefined {
    return this.functions.get(functionOf(node));
  }

  relation(oid: number): Relation | undefined {
    return this.relations.get(oid);
  }

  /** The CHECK expressions of a domain and of the domains beneath it. */
  checksOf(type: PgType): TreeNode[] {
    return type.base
      ? [...(this.domainChecks.get(type.oid) ?? []), ...this.checksOf(type.base)]
      : [];
  }

  async typeNamed(name: string): Promise<PgType | undefined> {
    if (!this.typesByName.has(name)) {
      const lookUp = `SELECT pg_catalog.to_regtype(${quoteLiteral(name)})::oid::int8 AS oid`;
      // Before Postgres 16, a name that is no valid type syntax is an error.
      const [row] = await selectRows<{ oid: number | null }>(this.database, lookUp).catch(() => []);
      await this.load([], { types: [row?.oid ?? 0] });
      this.typesByName.set(name, row?.oid ? this.types.get(row.oid) : undefined);
    }
    return this.typesByName.get(name);
  }

  /** Fetches all that the trees mention, and all that those things' own stored trees mention. */
  async load(trees: Field[], also: { types?: number[]; relations?: number[] } = {}): Promise<void> {
    const [types, relations, functions] = [
      new Set(also.types),
      new Set(also.relations),
      new Set<number>(),
    ];
    walk(trees, (node) => {
      types.add(typeOf(node));
      functions.add(functionOf(node));
      if (node.tag === "RANGETBLENTRY") relations.add(node.int("relid"));
      return true;
    });
    const newFunctions = [...functions].filter((oid) => oid && !this.functions.has(oid));
    for (const row of await this.fetch<PgFunction & { oid: number }>(functionsSql, newFunctions)) {
      this.functions.set(row.oid, row);
    }
    const stored: Field[] = [];
    const newRelations = [...relations].filter((oid) => oid && !this.relations.has(oid));
    for (const relation of (await this.fetch<RelationRow>(relationsSql, newRelations)).map(
      toRelation,
    )) {
      this.relations.set(relation.oid, relation);
      for (const column of relation.columns) types.add(column.type);
      stored.push(
        relation.checks,
        relation.definition ?? null,
        relation.columns.map((column) => column.generatedBy ?? null),
      );
    }
    await this.types.load(this.database, types);
    for (const oid of types) stored.push(...this.parseDomainChecks(this.types.get(oid)));
    if (stored.length > 0) await this.load(stored);
  }

  private parseDomainChecks(type: PgType): TreeNode[] {
    if (this.domainChecks.has(type.oid)) return [];
    const checks = (type.checks ?? []).map(parseTree).filter((tree) => tree instanceof TreeNode);
    this.domainChecks.set(type.oid, checks);
    const parts = [type.base, type.element, ...(type.fields ?? []).map((field) => field.type)];
    return [...checks, ...parts.flatMap((part) => (part ? this.parseDomainChecks(part) : []))];
  }

  private async fetch<Row>(sql: (oids: number[]) => string, oids: number[]): Promise<Row[]> {
    return oids.length === 0 ? [] : selectRows<Row>(this.database, sql(oids));
  }
}
