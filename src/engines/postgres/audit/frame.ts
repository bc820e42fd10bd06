import {
  columnOf,
  computedFrom,
  Region,
  type Rows,
  rootOf,
  type Scan,
  type Unfolded,
  type Value,
} from "../../../database/audit/model.ts";
import { unite } from "../../../database/audit/regions.ts";
import type { Action } from "../../../model/schema.ts";
import type { Catalog, Relation } from "../analysis/catalog.ts";
import {
  computeLayout,
  groupsHaveRows,
  listFromEntries,
  queryBehind,
} from "../analysis/inference/joins.ts";
import { COMMAND, entryOf, type TreeNode, typeOf } from "../analysis/tree/node.ts";
import { assume } from "./conditions.ts";
import { classifyType, type Relations } from "./relations.ts";
import { type Place, trace } from "./values.ts";
import { unfoldWrite } from "./writes.ts";

const UNION = 1;
/**
 * CTEs that each use the last one twice would unfold without end. Past this many uses, they are
 * shared.
 */
const MAX_CTE_COPIES = 200;

/** One statement: what unfolding it needs, and what that finds. */
export interface Unfolding extends Unfolded {
  catalog: Catalog;
  relations: Relations;
  /** What holds for the whole transaction. */
  region: Region;
  parameter(node: TreeNode): Value;
  /** Each reference to a column, with the scan behind it. */
  mentions: [TreeNode, Scan][];
  /** The schema's own functions, whose bodies are not followed. */
  calls: Set<string>;
  cteCopies: number;
}

interface Surroundings {
  outer?: Frame;
  judged: boolean;
  /** The outermost view that the query is part of. */
  view?: string;
}

/**
 * One use of one query. It unfolds the query's views, CTEs and subqueries into scans and the
 * regions they stand in.
 */
export class Frame {
  readonly statement: Unfolding;
  readonly query: TreeNode;
  readonly region: Region;
  readonly judged: boolean;
  /** The columns of each range table entry. */
  readonly entries = new Map<number, Value[]>();
  /** The columns of each `SET (a, b) = (SELECT …)`. */
  readonly assigned = new Map<number, Value[]>();
  private readonly outer: Frame | undefined;
  private readonly view: string | undefined;
  private readonly sides = new Map<string, Region>();
  private readonly sharedCtes = new Map<TreeNode, Rows>();

  constructor(
    statement: Unfolding,
    query: TreeNode,
    parent: Region,
    { outer, judged, view }: Surroundings,
  ) {
    this.statement = statement;
    this.query = query;
    this.region = new Region(parent);
    this.outer = outer;
    this.judged = judged;
    this.view = view;
  }

  nested(query: TreeNode, parent: Region, changes: Partial<Surroundings> = {}): Rows {
    const surroundings = { outer: this, judged: this.judged, view: this.view, ...changes };
    return new Frame(this.statement, query, parent, surroundings).unfold();
  }

  unfold(): Rows {
    const { query, region } = this;
    // A CTE that writes does so whether or not anything reads it.
    for (const cte of query.list("cteList").flatMap((one) => one.child("ctequery") ?? [])) {
      if (cte.int("commandType") !== COMMAND.select)
        this.sharedCtes.set(cte, this.nested(cte, this.statement.region));
    }
    if (query.int("commandType") !== COMMAND.select) return unfoldWrite(this);
    const operation = query.child("setOperations");
    if (operation) return this.setOperation(operation, region);
    this.unfoldFrom();
    const place = { frame: this, region };
    assume(query.child("havingQual"), place);
    const targets = query
      .list("targetList")
      .map((target) => ({ target, value: trace(target.child("expr"), place) }));
    const columns = targets.flatMap(({ target, value }) => (target.flag("resjunk") ? [] : [value]));
    return { columns, region: groupsHaveRows(query) ? region : undefined };
  }

  unfoldFrom(): void {
    for (const index of listFromEntries(this.query)) this.columnsAt(index);
    for (const { sides, condition } of computeLayout(this.query).conditions)
      assume(condition, { frame: this, region: this.side(sides) });
  }

  column(reference: TreeNode): Value {
    const frame = this.frameOf(reference.owner);
    const [index, number] = [reference.int("varno"), reference.int("varattno")];
    const columns = frame?.columnsAt(index) ?? [];
    const value = columns[number - 1] ?? {};
    const scan = columnOf(value)?.scan;
    if (scan) this.statement.mentions.push([reference, scan]);
    if (number !== 0) return value;
    const names = entryOf(reference.owner, index)?.child("eref")?.names("colnames") ?? [];
    return {
      fields: new Map(names.flatMap((name, at) => (name ? [[name, columns[at] ?? {}]] : []))),
    };
  }

  /** Starts a scan of the table at an index, and gives its columns. */
  scan(index: number, action: Action, region: Region): { scan: Scan; columns: Value[] } {
    const entry = entryOf(this.query, index) as TreeNode;
    const relation = this.statement.catalog.relation(entry.int("relid")) as Relation;
    const rights = this.query.list("rteperminfos")[entry.int("perminfoindex") - 1] ?? entry;
    const scan: Scan = {
      relation: this.statement.relations.describe(relation),
      action,
      region,
      namedAs: this.view ?? relation.name,
      judged: this.judged,
      asViewOwner: rights.int("checkAsUser") > 0,
      stores: [],
    };
    this.statement.scans.push(scan);
    const columns: Value[] = [];
    for (const { number, name, type } of relation.columns) {
      const holds = classifyType(this.statement.catalog.types.get(type));
      columns[number - 1] = { origin: { kind: "column", scan, name, holds }, region };
    }
    return { scan, columns };
  }

  private frameOf(query: TreeNode | undefined): Frame | undefined {
    return query === this.query ? this : this.outer?.frameOf(query);
  }

  /** The region that holds where all these sides of outer joins have matched. */
  private side(sides: string[]): Region {
    if (sides.length <= 1) return this.region;
    const region = this.sides.get(sides.join()) ?? new Region(this.side(sides.slice(0, -1)));
    this.sides.set(sides.join(), region);
    return region;
  }

  private columnsAt(index: number): Value[] {
    const columns = this.entries.get(index) ?? this.unfoldEntry(index);
    this.entries.set(index, columns);
    return columns;
  }

  private unfoldEntry(index: number): Value[] {
    const entry = entryOf(this.query, index);
    const region = this.side(computeLayout(this.query).sidesOf(index));
    const place: Place = { frame: this, region };
    if (!entry) return [];
    if (queryBehind(entry)) {
      const rows = this.rowsBehind(entry, region);
      if (rows.region) region.implies.push(rows.region);
      return rows.columns.map((same) => ({ same, region }));
    }
    if (entry.has("joinaliasvars"))
      return entry.slots("joinaliasvars").map((alias) => trace(alias, place));
    if (entry.has("values_lists")) {
      const rows = entry.rows("values_lists").map((row) => row.map((item) => trace(item, place)));
      return unite(
        region,
        rows.map((columns) => ({ columns, region: new Region(region) })),
      );
    }
    if (this.statement.catalog.relation(entry.int("relid")))
      return this.scan(index, "read", region).columns;
    return this.evaluateFunctionColumns(entry, place);
  }

  private evaluateFunctionColumns(entry: TreeNode, place: Place): Value[] {
    const calls = entry.has("tablefunc") ? [entry.child("tablefunc")] : entry.list("functions");
    const results = calls.map((call) => trace(call?.child("funcexpr") ?? call, place));
    const names = entry.child("eref")?.names("colnames") ?? [];
    const call = calls[0]?.child("funcexpr");
    const { catalog } = this.statement;
    const isOwn = call !== undefined && catalog.functionAt(call)?.provider === null;
    const fields = call && catalog.types.get(typeOf(call)).fields;
    return names.map((name, index): Value => {
      const value = computedFrom(
        results.length === names.length ? results.slice(index, index + 1) : results,
      );
      if (!isOwn) return value;
      const field = fields?.[index];
      const origin = {
        kind: "named" as const,
        name: field?.name ?? name,
        holds: classifyType(catalog.types.get(field?.type.oid ?? 0)),
      };
      return rootOf(value).origin?.kind === "provided" ? { ...value, origin } : { origin };
    });
  }

  private rowsBehind(entry: TreeNode, region: Region): Rows {
    const query = queryBehind(entry) as TreeNode;
    const owner = entry.has("ctename") ? this.frameOf(entry.owner) : undefined;
    if (!owner) {
      const view = this.view ?? this.statement.catalog.relation(entry.int("relid"))?.name;
      return this.nested(query, region, { view });
    }
    if (entry.flag("self_reference")) {
      // A recursive CTE's reference to itself is taken to give rows like those of its first branch.
      const first = new Frame(this.statement, query, region, {
        outer: owner,
        judged: false,
        view: this.view,
      });
      return first.setOperation(query.child("setOperations")?.child("larg"), first.region);
    }
    const shared = owner.sharedCtes.get(query);
    if (shared) return shared;
    this.statement.cteCopies++;
    if (this.statement.cteCopies <= MAX_CTE_COPIES)
      return owner.nested(query, region, { judged: this.judged });
    const rows = owner.nested(query, this.statement.region);
    owner.sharedCtes.set(query, rows);
    return rows;
  }

  private setOperation(node: TreeNode | undefined, parent: Region): Required<Rows> {
    const region = new Region(parent);
    if (node?.tag !== "SETOPERATIONSTMT") {
      const entry = entryOf(this.query, node?.int("rtindex") ?? 0);
      const rows = entry ? this.rowsBehind(entry, region) : { columns: [] };
      if (rows.region) region.implies.push(rows.region);
      return { columns: rows.columns, region };
    }
    const [left, right] = [
      this.setOperation(node.child("larg"), region),
      this.setOperation(node.child("rarg"), region),
    ];
    if (node.int("op") === UNION) return { columns: unite(region, [left, right]), region };
    // INTERSECT and EXCEPT give only rows of their left side.
    region.implies.push(left.region);
    return { columns: left.columns, region };
  }
}
