import {
  columnOf,
  computedFrom,
  Region,
  type Rows,
  type Scan,
  type Unfolded,
  type Value,
} from "../../database/audit/model.ts";
import { unite } from "../../database/audit/regions.ts";
import type { Action } from "../../model/schema.ts";
import type { Column, Table } from "../catalog.ts";
import {
  type ColumnReference,
  type Cte,
  type Join,
  listArms,
  listRanges,
  type Query,
  type Range,
  type Select,
  type Source,
} from "../tree.ts";
import type { AuditCatalog } from "./catalog.ts";
import { assume } from "./conditions.ts";
import { isSteadyInGroup } from "./groups.ts";
import { type Place, trace } from "./values.ts";

/**
 * CTEs or views that each use the last one twice would unfold without end. Past this many uses,
 * they are shared.
 */
const MAX_COPIES = 200;

/** One statement: what unfolding it needs, and what that finds. */
export interface Unfolding extends Unfolded {
  catalog: AuditCatalog;
  /** What holds for the whole transaction. */
  region: Region;
  parameter(index: number): Value;
  isBooleanParameter(index: number): boolean;
  /** Each reference to a column in the statement's own text, with the scan behind it. */
  mentions: [ColumnReference, Scan][];
  /** The writes that can change every row. */
  unfiltered: { action: string; table: string }[];
  mayBeNull(index: number): boolean;
  /** What the audit cannot follow, such as a view that the parser cannot read. */
  unread: Set<string>;
  copies: number;
  shared: Map<Query, Rows>;
}

interface Surroundings {
  outer?: Frame;
  judged: boolean;
  /** The outermost view that the query is part of. */
  view?: string;
  /** The CTEs and views that are being unfolded around it. */
  within: (Cte | Table)[];
  /** That of the `Place` where this subquery stands. */
  isSteady?: Place["isSteady"];
}

/** One use of one query. It unfolds the query's FROM into scans and the regions they stand in. */
export class Frame {
  readonly statement: Unfolding;
  readonly region: Region;
  readonly surroundings: Surroundings;
  /** The columns of each range, once it is unfolded. */
  readonly entries = new Map<Range, Value[]>();
  /** The rows of each `SET (a, b) = (SELECT …)`. */
  readonly assigned = new Map<Query, Rows>();
  private readonly sides = new Map<Range, Region>();

  constructor(statement: Unfolding, parent: Region, surroundings: Surroundings) {
    this.statement = statement;
    this.region = new Region(parent);
    this.surroundings = surroundings;
  }

  inner(parent: Region, changes: Partial<Surroundings> = {}): Frame {
    return new Frame(this.statement, parent, {
      ...this.surroundings,
      outer: this,
      isSteady: undefined,
      ...changes,
    });
  }

  unfold(query: Query): Rows {
    const { region } = this;
    for (const limit of [query.limit, query.offset]) trace(limit, { frame: this, region });
    if (query.kind === "select") return this.unfoldSelect(query);
    if (query.kind === "values") {
      const rows = query.rows.map((row) => row.map((item) => trace(item, { frame: this, region })));
      if (rows.length === 1) return { columns: rows[0] ?? [], region };
      const branches = rows.map((columns) => ({ columns, region: new Region(region) }));
      return { columns: unite(region, branches), region };
    }
    if (query.operator.startsWith("union")) return this.unfoldUnion([query.left, query.right]);
    const left = this.unfoldArm(query.left);
    this.unfoldArm(query.right);
    // INTERSECT and EXCEPT give only rows of their left side.
    region.implies.push(left.region);
    return { columns: left.columns, region };
  }

  column(reference: ColumnReference): Value {
    const value =
      this.findOwner(reference.range)?.columnsOf(reference.range)[reference.index] ?? {};
    const scan = columnOf(value)?.scan;
    if (scan && this.surroundings.view === undefined)
      this.statement.mentions.push([reference, scan]);
    return value;
  }

  /** False for a column that a grouped SELECT around this one takes from any row of a group. */
  isSteadyOutside(column: ColumnReference): boolean {
    const { isSteady, outer } = this.surroundings;
    return isSteady?.(column) !== false && outer?.isSteadyOutside(column) !== false;
  }

  /** Starts a scan of a table, and gives its columns. */
  scan(table: Table, action: Action, region: Region): { scan: Scan; columns: Value[] } {
    const { catalog, scans } = this.statement;
    const { view, judged } = this.surroundings;
    const scan: Scan = {
      relation: catalog.describe(table),
      action,
      region,
      namedAs: view ?? table.name,
      judged,
      asViewOwner: false,
      stores: [],
    };
    scans.push(scan);
    const columns = table.columns.map(({ name, value }): Value => {
      const holds = value.literals ? "other" : catalog.classifyType(value.type);
      return { origin: { kind: "column", scan, name, holds }, region };
    });
    return { scan, columns };
  }

  /** The columns of a view, a CTE or a subquery, whose rows stand in a region. */
  readBehind(range: Range, region: Region, judged = this.surroundings.judged): Value[] {
    const rows = this.unfoldBehind(range, region, judged);
    if (rows.region) region.implies.push(rows.region);
    return rows.columns.map((same) => ({ same, region }));
  }

  private unfoldArm(arm: Query): Required<Rows> {
    const region = new Region(this.region);
    const rows = this.inner(region).unfold(arm);
    if (rows.region) region.implies.push(rows.region);
    return { columns: rows.columns, region };
  }

  private unfoldUnion(arms: Query[]): Rows {
    const { region } = this;
    return {
      columns: unite(
        region,
        arms.map((arm) => this.unfoldArm(arm)),
      ),
      region,
    };
  }

  private unfoldSelect(select: Select): Rows {
    const { region } = this;
    const place: Place = { frame: this, region };
    const conditions = select.from ? this.layOut(select.from, region) : [];
    for (const range of listRanges(select.from)) this.columnsOf(range);
    for (const [on, side] of conditions) assume(on, { frame: this, region: side });
    assume(select.where, place);

    const grouped: Place = select.isAggregate
      ? { ...place, isSteady: isSteadyInGroup(select) }
      : place;
    assume(select.having, grouped);
    const shown = select.outputs.map(({ expression }) => expression);
    const columns = shown.map((expression) => trace(expression, grouped));
    for (const key of [...select.groupBy, ...select.orderBy])
      if (!shown.includes(key)) trace(key, place);
    const isTotal = select.isAggregate === true && select.groupBy.length === 0;
    return { columns, region: isTotal ? undefined : region };
  }

  /**
   * Gives each range its region, and lists each ON with the region where it holds. A side of an
   * outer join that may find no row has a region of its own.
   */
  private layOut(source: Source, region: Region): [Join["on"], Region][] {
    if (source.kind === "range") {
      this.sides.set(source, region);
      return [];
    }
    const { type, on } = source;
    const left = type === "right" || type === "full" ? new Region(region) : region;
    const right = type === "left" || type === "full" ? new Region(region) : region;
    // A full join keeps the rows of both sides, whatever its ON says.
    const matched = type === "full" ? new Region(region) : type === "right" ? left : right;
    return [...this.layOut(source.left, left), ...this.layOut(source.right, right), [on, matched]];
  }

  private findOwner(range: Range): Frame | undefined {
    const isOwn = this.sides.has(range) || this.entries.has(range);
    return isOwn ? this : this.surroundings.outer?.findOwner(range);
  }

  private columnsOf(range: Range): Value[] {
    const known = this.entries.get(range);
    if (known) return known;
    // A function's arguments may name any range, and so lead back to this one.
    this.entries.set(range, []);
    const columns = this.unfoldRange(range, this.sides.get(range) ?? this.region);
    this.entries.set(range, columns);
    return columns;
  }

  private unfoldRange(range: Range, region: Region): Value[] {
    const { table, query } = range;
    if (query) return this.readBehind(range, region);
    if (!table) return [];
    const args = range.args.map((arg) => trace(arg, { frame: this, region }));
    // With no arguments, it takes them from the WHERE, or reads the database's own pages.
    if (table.kind === "function" && args.length === 0)
      this.statement.unread.add(`${table.name}()`);
    if (table.kind === "function") return listFunctionColumns(table, args, region);
    if (table.kind === "view") this.statement.unread.add(`view ${table.name}`);
    return table.kind === "virtual"
      ? this.readVirtual(table, region)
      : this.scan(table, "read", region).columns;
  }

  /** To search an index of a table is to read that table. */
  private readVirtual(table: Table, region: Region): Value[] {
    const mirror = this.statement.catalog.findMirror(table);
    const { scan, columns: stored } = this.scan(mirror?.table ?? table, "read", region);
    scan.namedAs = this.surroundings.view ?? table.name;
    const findStored = (column: Column | undefined): Value =>
      (column && stored[mirror?.table.columns.indexOf(column) ?? -1]) ?? {};
    const columns = mirror ? mirror.columns.map(findStored) : stored;
    // The column with the table's own name stands for the whole row, as in `snippet(search, …)`.
    const shown = columns.filter((_, index) => !table.columns[index]?.isHidden);
    return table.columns.map(({ name, isHidden }, index) =>
      isHidden && name === table.name ? { parts: shown } : (columns[index] ?? {}),
    );
  }

  private unfoldBehind({ query, cte, table }: Range, region: Region, judged: boolean): Rows {
    const { statement, surroundings } = this;
    const named = cte ?? table;
    if (!query) return { columns: [] };
    if (!named) return this.inner(region, { judged }).unfold(query);
    if (cte && surroundings.within.includes(cte)) {
      // A recursive CTE's reference to itself is taken to give rows like those that it starts with.
      const isRecursive = (arm: Query): boolean =>
        arm.kind === "select" && listRanges(arm.from).some((range) => range.cte === cte);
      const first = listArms(query).filter((arm) => !isRecursive(arm));
      return this.inner(region, { judged: false }).unfoldUnion(first);
    }
    const changes = {
      view: surroundings.view ?? table?.name,
      within: [...surroundings.within, named],
    };
    statement.copies++;
    if (statement.copies <= MAX_COPIES)
      return this.inner(region, { ...changes, judged }).unfold(query);
    const rows =
      statement.shared.get(query) ??
      this.inner(statement.region, { ...changes, judged: true }).unfold(query);
    statement.shared.set(query, rows);
    return rows;
  }
}

/** A list that holds a value counts as equal to it, so `json_each(shared_with)` can be a filter. */
function listFunctionColumns(table: Table, args: Value[], region: Region): Value[] {
  const [list] = args;
  return table.columns.map((column) => {
    if (column !== table.itemColumn || !list) return { parts: args, region };
    return args.length === 1 && columnOf(list)
      ? { same: list, region }
      : { ...computedFrom(args), region };
  });
}
