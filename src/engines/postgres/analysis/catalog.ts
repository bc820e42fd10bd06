import type { Describer } from "../describer.ts";
import { type PgTable, queryTables } from "../introspect.ts";
import { quoteLiteral, selectRows } from "../sql.ts";
import { type PgType, TypeCatalog } from "../values/types.ts";
import { functionsSql, relationsSql } from "./catalog-sql.ts";
import { type FunctionBody, readFunctionBody, type SqlDefinition } from "./function-bodies.ts";
import type { Value } from "./inference/value.ts";
import { bindTree, queryOverTable } from "./tree/bind.ts";
import { entryOf, type Field, functionOf, TreeNode, typeOf, walk } from "./tree/node.ts";
import { parseQueries, parseTree } from "./tree/parse.ts";
import { maySkipRow, type RowTrigger } from "./triggers.ts";

export interface PgFunction {
  name: string;
  /** "pg_catalog" for a built-in, an extension's name, or null for the schema author's own. */
  provider: string | null;
  strict: boolean;
  volatile: boolean;
  immutable: boolean;
  returnsSet: boolean;
  argumentTypes: string[];
  /** For a function of the schema's own that is one statement. */
  body?: FunctionBody;
}

type FunctionRow = PgFunction & { oid: number; definition: SqlDefinition | null };

export interface Column {
  number: number;
  name: string;
  type: number;
  modifier: number;
  dimensions: number;
  /** Postgres enforces NOT NULL on this table. */
  notNull: boolean;
  /** Postgres enforces NOT NULL on this table and on every table that inherits from it. */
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
  /** A trigger or another server may drop a row that is inserted, or one that is updated. */
  skipsInserts: boolean;
  skipsUpdates: boolean;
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
  triggers: RowTrigger[];
  /** It is an ordinary or partitioned table, and so is all that is beneath it. */
  isLocalTable: boolean;
  definition: string | null;
};

function toRelation({ triggers, isLocalTable, ...row }: RelationRow): Relation {
  const definition = parseQueries(row.definition ?? undefined)[0];
  const enforced = row.kind !== "f";
  const skipping = triggers.filter(maySkipRow);
  return {
    ...row,
    rewritesRows: triggers.length > 0,
    skipsInserts: !isLocalTable || skipping.some(({ onInsert }) => onInsert),
    skipsUpdates: !isLocalTable || skipping.some(({ onUpdate }) => onUpdate),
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
  /** What annotations say of columns, by `relation.column` numbers. */
  readonly annotations = new Map<string, Value>();
  /** The columns that are marked `-- @file`, by `table.column`. */
  readonly fileColumns = new Map<string, { relation: number; column: string }>();
  private readonly database: Describer;
  private readonly functions = new Map<number, PgFunction>();
  private readonly relations = new Map<number, Relation>();
  private readonly domainChecks = new Map<number, TreeNode[]>();
  private readonly typesByName = new Map<string, PgType | undefined>();
  private tables: PgTable[] | undefined;

  constructor(database: Describer) {
    this.database = database;
  }

  functionAt(node: TreeNode): PgFunction | undefined {
    return this.functions.get(functionOf(node));
  }

  relation(oid: number): Relation | undefined {
    return this.relations.get(oid);
  }

  /** Every table and view of the schema, whether or not a tree has mentioned it. */
  async listTables(): Promise<PgTable[]> {
    this.tables ??= await queryTables(this.database);
    return this.tables;
  }

  /** The table or view that an INSERT, UPDATE, DELETE or MERGE writes to. */
  findTarget(query: TreeNode): Relation | undefined {
    return this.relation(entryOf(query, query.int("resultRelation"))?.int("relid") ?? 0);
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
    const types = new Set(also.types);
    const relations = new Set(also.relations);
    const functions = new Set<number>();
    walk(trees, (node) => {
      types.add(typeOf(node));
      functions.add(functionOf(node));
      if (node.tag === "RANGETBLENTRY") relations.add(node.int("relid"));
      return true;
    });
    const newFunctions = [...functions].filter((oid) => oid && !this.functions.has(oid));
    const stored: Field[] = [];
    for (const { definition, ...fn } of await this.fetch<FunctionRow>(functionsSql, newFunctions)) {
      const isOwn = definition !== null && fn.provider === null;
      const body = isOwn ? await readFunctionBody(this.database, fn.name, definition) : undefined;
      this.functions.set(fn.oid, { ...fn, body });
      if (body) stored.push(body.query, body.defaults);
      for (const { type } of body?.outputs ?? []) types.add(type);
    }
    const newRelations = [...relations].filter((oid) => oid && !this.relations.has(oid));
    for (const row of await this.fetch<RelationRow>(relationsSql, newRelations)) {
      const relation = toRelation(row);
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
