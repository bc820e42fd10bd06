import type { Catalog } from "./catalog.ts";
import { type Field, listFields, Names, type Scope } from "./scope.ts";
import {
  type Call,
  type Cte,
  callOf,
  type Expression,
  type Join,
  listArms,
  listNodes,
  listRanges,
  listSources,
  NotUnderstood,
  type Output,
  type Query,
  type Range,
  rangeOf,
  type Select,
  type Source,
  type Statement,
  type Write,
} from "./tree.ts";

// Binds each name in a statement to what it means. The database has already accepted the statement,
// so nothing here checks for mistakes such as an ambiguous name.

/** Where a query stands: the SELECTs around it, and the CTEs that it can use, innermost first. */
interface Place {
  scope: Scope | undefined;
  ctes: { cte: Cte; definedAt: Place }[];
}

function withCtes(place: Place, ctes: Cte[]): Place {
  const inner: Place = { ...place };
  // The CTEs of one WITH can use each other, in any order.
  inner.ctes = [...ctes.map((cte) => ({ cte, definedAt: inner })), ...place.ctes];
  return inner;
}

/** The names of a query's columns, once its first arm is resolved. "" is for one with no name. */
function nameColumns(query: Query): string[] {
  const [first] = listArms(query);
  if (first?.kind === "select") return first.outputs.map(({ name = "" }) => name);
  return first?.rows[0]?.map((_, index) => `column${index + 1}`) ?? [];
}

function findWrittenName(expression: Expression | undefined): string | undefined {
  if (expression?.kind === "name") return expression.name;
  const isCollated = expression?.kind === "call" && expression.name === "collate";
  return isCollated ? findWrittenName(expression.args[0]) : undefined;
}

class Resolver {
  private readonly catalog: Catalog;
  private readonly names: Names;
  /** Each query is resolved once, though several nodes may share it. */
  private readonly states = new Map<Query, "started" | "done">();
  private readonly equalities = new Map<Join, Expression[]>();

  constructor(catalog: Catalog) {
    this.catalog = catalog;
    this.names = new Names(catalog);
  }

  resolveQuery(query: Query, outer: Place): void {
    if (this.states.has(query)) return;
    this.states.set(query, "started");
    const place = withCtes(outer, query.ctes);
    if (query.kind === "select") this.resolveSelect(query, place);
    else if (query.kind === "values")
      query.rows = query.rows.map((row) => row.map((one) => this.resolve(one, place)));
    else {
      this.resolveQuery(query.left, place);
      this.resolveQuery(query.right, place);
    }
    if (query.kind !== "select") query.orderBy = [];
    query.limit &&= this.resolve(query.limit, place);
    query.offset &&= this.resolve(query.offset, place);
    this.states.set(query, "done");
  }

  resolveWrite(write: Write, outer: Place): void {
    const place = withCtes(outer, write.ctes);
    const target = rangeOf({ name: write.name, isStored: true });
    this.resolveRange(target, place);
    const { table } = target;
    if (!table) throw new NotUnderstood(`No table is named ${write.name}.`);
    write.table = table;
    const fields = listFields(target);
    for (const clause of write.clauses) {
      this.resolveQuery(clause.query, place);
      clause.columns =
        clause.names?.map((name) => {
          const column = table.columns[this.names.findField(fields, name)?.column.index ?? -1];
          if (!column) throw new NotUnderstood(`No column is named ${name}.`);
          return column;
        }) ?? table.columns.filter(({ isHidden, isGenerated }) => !isHidden && !isGenerated);
    }
    if (write.returning) this.resolveQuery(write.returning, place);
  }

  private resolveSelect(select: Select, outer: Place): void {
    const fields = select.from ? this.resolveSource(select.from, select, outer) : [];
    const scope: Scope = { select, fields, seesAliases: false, outer: outer.scope };
    select.outputs = select.items.flatMap((item): Output[] => {
      if ("star" in item) return this.names.expandStar(item, scope);
      const name = item.alias ?? findWrittenName(item.expression);
      return [{ ...item, name, expression: this.resolve(item.expression, { ...outer, scope }) }];
    });

    const place = { ...outer, scope: { ...scope, seesAliases: true } };
    for (const source of listSources(select.from)) {
      if (source.kind === "range") source.args = source.args.map((one) => this.resolve(one, place));
      else {
        const written = source.on ? [this.resolve(source.on, place)] : [];
        const [first, ...others] = [...written, ...(this.equalities.get(source) ?? [])];
        source.on = first && others.reduce((left, right) => callOf("and", left, right), first);
      }
    }
    const resolveKey = (key: Expression): Expression => {
      const isPosition = key.kind === "constant" && key.type === "integer";
      const output = isPosition ? select.outputs[Number(key.value) - 1] : undefined;
      return output?.expression ?? this.resolve(key, place);
    };
    select.where &&= this.resolve(select.where, place);
    select.groupBy = select.groupBy.map(resolveKey);
    select.having &&= this.resolve(select.having, place);
    select.orderBy = select.orderBy.map((key) => {
      const isBare = key.kind === "name" && key.table === undefined;
      return (isBare ? this.names.findAlias(select, key.name) : undefined) ?? resolveKey(key);
    });
    if (select.groupBy.length > 0 || select.having) select.isAggregate = true;
  }

  private resolveSource(source: Source, parent: Join | Select, place: Place): Field[] {
    source.parent = parent;
    if (source.kind === "range") {
      this.resolveRange(source, place);
      // An upsert's proposed row is found only as `excluded.name`.
      return source.written?.rows === "proposed" ? [] : listFields(source);
    }
    const left = this.resolveSource(source.left, source, place);
    const right = this.resolveSource(source.right, source, place);
    const { fields, equalities } = this.names.joinFields(source, left, right);
    this.equalities.set(source, equalities);
    return fields;
  }

  private resolveRange(range: Range, place: Place): void {
    const { name = "", query, isStored } = range;
    if (query) {
      this.resolveQuery(query, place);
      range.columns = nameColumns(query);
      return;
    }
    const found = isStored
      ? undefined
      : place.ctes.find((one) => this.names.isSame(one.cte.name, name));
    if (found) {
      const { cte, definedAt } = found;
      if (this.states.get(cte.query) === "started") cte.isRecursive = true;
      this.resolveQuery(cte.query, definedAt);
      range.cte = cte;
      range.query = cte.query;
      range.columns = cte.columns ?? nameColumns(cte.query);
      return;
    }
    range.table = this.catalog.findTable(name);
    if (!range.table) throw new NotUnderstood(`No table is named ${name}.`);
    range.query = range.table.query;
    range.columns = range.table.columns.map((column) => column.name);
  }

  private resolve(expression: Expression, place: Place): Expression {
    if (expression.kind === "name") return this.names.lookUp(expression, place.scope);
    if (expression.kind === "subquery") this.resolveQuery(expression.query, place);
    if (expression.kind !== "call") return expression;
    const resolveAll = (all: Expression[]): Expression[] =>
      all.map((one) => this.resolve(one, place));
    const { args, filter, orderBy, window } = expression;
    const call: Call = { ...expression, args: resolveAll(args) };
    if (filter) call.filter = this.resolve(filter, place);
    if (orderBy) call.orderBy = resolveAll(orderBy);
    if (window) call.window = { ...window, keys: resolveAll(window.keys) };
    if (place.scope) this.findRows(call, place.scope);
    return call;
  }

  /** Finds the SELECT whose rows an aggregate or a window function reads. */
  private findRows(call: Call, innermost: Scope): void {
    if (call.window) {
      call.over = innermost.select;
      call.over.hasWindows = true;
      return;
    }
    if (this.catalog.findFunction(call.name, call.args.length)?.kind !== "aggregate") return;
    const used = new Set(listNodes(call).map((node) => node.kind === "column" && node.range));
    let scope: Scope | undefined = innermost;
    while (scope && !listRanges(scope.select.from).some((range) => used.has(range)))
      scope = scope.outer;
    // With only an outer SELECT's columns it belongs to that one, unless the engine optimises it away.
    if (scope && scope !== innermost)
      throw new NotUnderstood("An aggregate reads an outer SELECT.");
    call.over = innermost.select;
    call.over.isAggregate = true;
  }
}

/**
 * Resolves a statement in place. Throws `NotUnderstood` if a name cannot be found. The statement
 * can also name the ranges of `around`, as a trigger's body names `old` and `new`.
 */
export function resolve(statement: Statement, catalog: Catalog, around?: Select): void {
  const resolver = new Resolver(catalog);
  const scope = around && { select: around, fields: [], seesAliases: false, outer: undefined };
  const top: Place = { scope, ctes: [] };
  if (statement.kind === "write") resolver.resolveWrite(statement, top);
  else resolver.resolveQuery(statement, top);
}
