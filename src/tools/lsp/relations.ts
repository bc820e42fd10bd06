import type { Span } from "../../base/source-file.ts";
import { type Dialect, isSameName } from "../../language/dialect.ts";
import type { VariableDeclaration } from "../../language/header.ts";
import { identifierOf, type Token, variableName } from "../../language/tokens.ts";
import type { ColumnOutline, Table } from "../../model/schema.ts";
import {
  findBranch,
  isName,
  type Level,
  labelClauses,
  levelsAt,
  type Node,
  nameOf,
  splitAtCommas,
  wordAt,
  wordsOf,
} from "./sql-tree.ts";
import { NOT_AN_ALIAS } from "./vocabulary.ts";

// The database has nothing to say of a query that does not parse, so names are resolved here, from
// the tokens alone.

export interface Column {
  name: string;
  written: string;
  /** The table's column that it is, or that it passes on. */
  origin?: { table: Table; column: ColumnOutline };
  /** Where the query itself gives it its name. */
  at?: Span;
}

/** A table, a subquery, a CTE or a `rows` variable, under the name by which the query knows it. */
export interface Relation {
  name: string;
  written: string;
  table?: Table;
  columns: Column[];
  /** Where the query defines it, if it is no table. */
  at?: Span;
  /** The statement inserts into it or updates it. */
  isTarget?: boolean;
}

interface Names {
  dialect: Dialect;
  tables: Table[];
  variables: VariableDeclaration[];
  ctes?: Relation[];
}

export interface SqlScope {
  levels: [Level, ...Level[]];
  /** Innermost first. Those with the same `depth` compete for an unqualified name. */
  relations: (Relation & { depth: number })[];
  ctes: Relation[];
  /** The columns that the whole statement gives. */
  outputs: Column[];
}

const named = (token: Token): Column => ({
  name: identifierOf(token),
  written: token.text,
  at: token,
});

export function findTable(
  dialect: Dialect,
  tables: Table[],
  name: string | undefined,
  schema?: string,
): Table | undefined {
  const alike = tables.filter((table) => isSameName(dialect, table.name, name));
  return alike.find((table) =>
    schema === undefined ? table.isVisible : isSameName(dialect, table.schema, schema),
  );
}

export function resolveRelation(table: Table): Relation {
  const columns = table.columns.map((column) => ({
    name: column.name,
    written: column.written,
    origin: { table, column },
  }));
  return { name: table.name, written: table.unqualified, table, columns };
}

export function findColumn(
  dialect: Dialect,
  relations: Relation[],
  name: string | undefined,
  qualifier?: string,
): Column | undefined {
  const candidates =
    qualifier === undefined
      ? relations
      : relations.filter((one) => isSameName(dialect, one.name, qualifier)).slice(0, 1);
  return candidates
    .flatMap((relation) => relation.columns)
    .find((column) => isSameName(dialect, column.name, name));
}

/** For each item, whether a table's name comes next. */
export function tablePlaces(items: Node[]): boolean[] {
  const clauses = labelClauses(items);
  return wordsOf(items).map((word, index, words) => {
    const clause = clauses[index];
    if (word === ",") return clause === "from" || clause === "using";
    if (word === "update") return clause === word && !/^(do|then)$/.test(words[index - 1] ?? "");
    // Functions such as extract(year FROM x) have a FROM too.
    if (word === "from")
      return clause === word && words.some((one) => /^(select|update|delete)$/.test(one));
    return word === "using"
      ? clause === word
      : /^(join|into|only|lateral|table|truncate)$/.test(word);
  });
}

function renamed(columns: Column[], list: Node | undefined): Column[] {
  if (list?.kind !== "group") return columns;
  const names = splitAtCommas(list.items).flatMap(([first]) =>
    isName(first) ? [named(first)] : [],
  );
  return [
    ...names.map((name, index) => ({ ...columns[index], ...name })),
    ...columns.slice(names.length),
  ];
}

/** What stands at `index` in a FROM list, and the index after it. */
function readSource(items: Node[], index: number, names: Names): [Relation, number] {
  const node = items[index];
  const unknown: Relation = { name: "", written: "", columns: [] };
  if (node?.kind === "group")
    return [{ ...unknown, columns: resolveOutputs(node.items, names) }, index + 1];
  if (node?.kind === "variable") {
    const { dialect } = names;
    const { type } = names.variables.find(({ name }) => name === variableName(node)) ?? {};
    const columns = (type?.kind === "rows" ? type.fields : []).map(({ name, type: { span } }) => ({
      name,
      written:
        dialect.foldName(name) === name && /^\w+$/.test(name) ? name : dialect.quoteName(name),
      at: span,
    }));
    return [{ ...unknown, columns }, index + 1];
  }
  if (!isName(node)) return [unknown, index + 1];
  const second = wordAt(items, index + 1) === "." ? nameOf(items[index + 2]) : undefined;
  const table = second
    ? findTable(names.dialect, names.tables, second, nameOf(node))
    : findTable(names.dialect, names.tables, nameOf(node));
  const cte = second
    ? undefined
    : names.ctes?.findLast(({ name }) => isSameName(names.dialect, name, nameOf(node)));
  return [cte ?? (table ? resolveRelation(table) : unknown), index + (second ? 3 : 1)];
}

function readRelations(items: Node[], index: number, names: Names, isTarget: boolean): Relation[] {
  const node = items[index];
  if (!node || NOT_AN_ALIAS.has(wordAt(items, index))) return [];
  if (
    node.kind === "group" &&
    !/^(select|with|values)$/.test(wordAt(node.items, 0)) &&
    node.items.length > 1
  ) {
    return [...readRelations(node.items, 0, names, false), ...relationsIn(node.items, names)];
  }
  let [relation, next] = readSource(items, index, names);
  // A function's arguments.
  if (!isTarget && isName(node) && items[next]?.kind === "group") next++;
  if (wordAt(items, next) === "with" && wordAt(items, next + 1) === "ordinality") next += 2;
  if (wordAt(items, next) === "as") next++;
  const alias = items[next];
  if (isName(alias) && !NOT_AN_ALIAS.has(wordAt(items, next))) {
    const columns = isTarget ? relation.columns : renamed(relation.columns, items[next + 1]);
    relation = { ...relation, ...named(alias), at: relation.at ?? alias, columns };
  }
  return [{ ...relation, isTarget }];
}

function relationsIn(items: Node[], names: Names): Relation[] {
  const clauses = labelClauses(items);
  return tablePlaces(items).flatMap((isPlace, index) =>
    isPlace
      ? readRelations(items, index + 1, names, /^(into|update)$/.test(clauses[index] ?? ""))
      : [],
  );
}

/** `names` with the CTEs that these items define. */
function withCtes(items: Node[], names: Names): Names {
  if (wordAt(items, 0) !== "with") return names;
  const end = labelClauses(items).findIndex(Boolean);
  const list = items.slice(wordAt(items, 1) === "recursive" ? 2 : 1, end === -1 ? undefined : end);
  const ctes = [...(names.ctes ?? [])];
  for (const [name, ...rest] of splitAtCommas(list)) {
    const body = rest.slice(wordsOf(rest).indexOf("as")).find((node) => node.kind === "group");
    if (!isName(name) || !body) continue;
    ctes.push({
      ...named(name),
      columns: renamed(resolveOutputs(body.items, { ...names, ctes }), rest[0]),
    });
  }
  return { ...names, ctes };
}

function resolveOutput(item: Node[], relations: Relation[], dialect: Dialect): Column[] {
  const words = wordsOf(item);
  const [first, last] = [item[0], item.at(-1)];
  const qualifier = words.at(-2) === "." ? nameOf(item.at(-3)) : undefined;
  if (words.at(-1) === "*") {
    return relations
      .filter(({ name }) => !qualifier || isSameName(dialect, name, qualifier))
      .flatMap(({ columns }) => columns);
  }
  if (isName(first) && item.length === 2 && last?.kind === "group") return [named(first)];
  if (!isName(last) || words.at(-2) === "::" || item.at(-2)?.kind === "operator") return [];
  const isAlias = item.length > 1 && !qualifier;
  const value = isAlias ? item.slice(0, words.at(-2) === "as" ? -2 : -1) : item;
  const isColumn = value.length === 1 || (value.length === 3 && words[1] === ".");
  const source = isColumn
    ? findColumn(dialect, relations, nameOf(value.at(-1)), nameOf(value.at(-3)))
    : undefined;
  return [{ ...named(last), origin: source?.origin }];
}

/** The named columns that a query gives. */
function resolveOutputs(whole: Node[], names: Names): Column[] {
  const { items } = findBranch({ items: whole, before: 0 });
  const clauses = labelClauses(items);
  const clause = clauses.includes("returning") ? "returning" : "select";
  const list = items.filter((_, index) => clauses[index] === clause).slice(1);
  const skipped = /^(distinct|all)$/.test(wordAt(list, 0)) ? (wordAt(list, 1) === "on" ? 3 : 1) : 0;
  const relations = visibleIn(
    { items, before: clauses.indexOf(clause) + 1 },
    withCtes(items, names),
  );
  return splitAtCommas(list.slice(skipped)).flatMap((item) =>
    resolveOutput(item, relations, names.dialect),
  );
}

/**
 * The SELECT of an INSERT does not see the target, and the rest of the INSERT sees nothing else.
 */
function visibleIn({ items, before }: Level, names: Names): Relation[] {
  const clauses = labelClauses(items).slice(0, before);
  // A CTE sees nothing of the statement that it stands before.
  if (wordAt(items, 0) === "with" && !clauses.some(Boolean)) return [];
  const relations = relationsIn(items, names);
  const words = wordsOf(items);
  if (!words.includes("insert") || words.includes("merge")) return relations;
  const part = clauses.findLast((clause) => /^(select|conflict|returning)$/.test(clause));
  const visible = relations.filter(({ isTarget }) => isTarget !== (part === "select"));
  const [target] = visible;
  return target && part === "conflict"
    ? [target, { ...target, name: "excluded", written: "excluded" }]
    : visible;
}

/** What SQL can refer to after the first `count` tokens. */
export function scopeAt(tokens: Token[], count: number, outermost: Names): SqlScope {
  const levels = levelsAt(tokens, count);
  const relations: SqlScope["relations"] = [];
  let names = outermost;
  for (const [depth, level] of levels.entries()) {
    const seesAllCtes = wordAt(level.items, 1) === "recursive" || depth === levels.length - 1;
    names = withCtes(seesAllCtes ? level.items : level.items.slice(0, level.before - 1), names);
    relations.unshift(
      ...visibleIn(findBranch(level), names).map((relation) => ({ ...relation, depth })),
    );
  }
  return {
    levels,
    relations,
    ctes: names.ctes ?? [],
    outputs: resolveOutputs(levels[0].items, outermost),
  };
}
