import type { Catalog } from "./catalog.ts";
import {
  type ColumnReference,
  callOf,
  type Expression,
  type Join,
  listRanges,
  type Name,
  NotUnderstood,
  type Output,
  type Range,
  type Select,
  type Star,
} from "./tree.ts";

/** A column of a FROM, as a name with no table before it finds it. */
export interface Field {
  name: string;
  /** For a USING column, the one on the left. */
  column: ColumnReference;
  /** What the name gives. It is not `column` in a RIGHT or FULL join with USING. */
  expression: Expression;
  isHidden: boolean;
  fallbackNames: string[];
}

/** The names that an expression in one SELECT can use. */
export interface Scope {
  select: Select;
  fields: Field[];
  /** False in the list of columns, which cannot use its own aliases. */
  seesAliases: boolean;
  outer: Scope | undefined;
}

export function listFields(range: Range): Field[] {
  return range.columns.map((name, index) => {
    const column: ColumnReference = { kind: "column", range, index };
    const { isHidden = false, fallbackNames = [] } = range.table?.columns[index] ?? {};
    return { name, column, expression: column, isHidden, fallbackNames };
  });
}

/** Looks names up in scopes, by one engine's rule for comparing them. */
export class Names {
  private readonly catalog: Catalog;

  constructor(catalog: Catalog) {
    this.catalog = catalog;
  }

  isSame(left: string | undefined, right: string): boolean {
    return left !== undefined && this.catalog.foldName(left) === this.catalog.foldName(right);
  }

  findField(fields: Field[], name: string): Field | undefined {
    const isOnlyFallback = (field: Field): boolean =>
      field.isHidden && field.fallbackNames.length > 0;
    return (
      fields.find((field) => !isOnlyFallback(field) && this.isSame(field.name, name)) ??
      fields.find((field) => field.fallbackNames.some((one) => this.isSame(one, name)))
    );
  }

  private listFieldsOf({ select }: Scope, table: string): Field[] {
    return listRanges(select.from)
      .filter(({ alias, name }) => this.isSame(alias ?? name, table))
      .flatMap(listFields);
  }

  findAlias({ outputs }: Select, name: string): Expression | undefined {
    return outputs.find(({ alias }) => this.isSame(alias, name))?.expression;
  }

  /** The nearest scope wins. In each, a column comes before an alias. */
  lookUp({ table, name, fallback }: Name, innermost: Scope | undefined): Expression {
    for (let scope = innermost; scope; scope = scope.outer) {
      const fields = table === undefined ? scope.fields : this.listFieldsOf(scope, table);
      const mayBeAlias = table === undefined && scope.seesAliases;
      const found =
        this.findField(fields, name)?.expression ??
        (mayBeAlias ? this.findAlias(scope.select, name) : undefined);
      if (found) return found;
    }
    if (!fallback) throw new NotUnderstood(`No column is named ${name}.`);
    return fallback;
  }

  expandStar({ table }: Star, scope: Scope): Output[] {
    const asMerged = (own: Field): Field =>
      scope.fields.find(
        ({ column }) => column.range === own.column.range && column.index === own.column.index,
      ) ?? own;
    const fields =
      table === undefined ? scope.fields : this.listFieldsOf(scope, table).map(asMerged);
    return fields
      .filter(({ isHidden }) => !isHidden)
      .map(({ name, expression }) => ({ name, expression }));
  }

  /** A join's fields, in which each USING column is one field, and the equalities behind those. */
  joinFields(
    join: Join,
    left: Field[],
    right: Field[],
  ): { fields: Field[]; equalities: Expression[] } {
    const shown = (fields: Field[]): Field[] => fields.filter(({ isHidden }) => !isHidden);
    const names =
      join.using === "natural"
        ? shown(right).flatMap(({ name }) => (this.findField(shown(left), name) ? name : []))
        : (join.using ?? []);
    let fields = [...left, ...right];
    const equalities = names.map((name) => {
      const [first, second] = [this.findField(left, name), this.findField(right, name)];
      if (!first || !second) throw new NotUnderstood(`${name} is not on both sides of a join.`);
      const sides = [first.expression, second.expression];
      const merged = { ...first };
      if (join.type === "right") merged.expression = second.expression;
      if (join.type === "full")
        merged.expression = { ...callOf("coalesce", ...sides), merges: join };
      fields = fields.filter((one) => one !== second).map((one) => (one === first ? merged : one));
      return callOf("=", ...sides);
    });
    return { fields, equalities };
  }
}
