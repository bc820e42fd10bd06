import { type CompletionItem, CompletionItemKind as Kind } from "vscode-languageserver";
import { isSameName } from "../../language/dialect.ts";
import type { Table } from "../../model/schema.ts";
import type { Cursor } from "./cursor.ts";
import { columnType } from "./hover.ts";
import {
  type Column,
  findTable,
  type Relation,
  resolveRelation,
  type SqlScope,
  tablePlaces,
} from "./relations.ts";
import { isSql, labelClauses, nameOf, wordAt } from "./sql-tree.ts";
import { type Suggestion, toItems } from "./suggestions.ts";
import { SQL_KEYWORDS } from "./vocabulary.ts";

/** A name, with the text that writes it. */
type Name = Suggestion & { text: string };

export function suggestColumn({ name, written, origin }: Column): Name {
  const detail = origin && `${columnType(origin.column)} (${origin.table.name})`;
  return {
    label: name,
    text: written,
    kind: Kind.Field,
    detail,
    documentation: origin?.column.comment ?? undefined,
  };
}

function suggestTable(table: Table, withSchema: boolean): Name {
  const qualified = withSchema && !table.isVisible;
  return {
    label: qualified ? `${table.schema}.${table.name}` : table.name,
    text: qualified ? table.written : table.unqualified,
    kind: Kind.Class,
    detail: table.kind,
    documentation: table.comment ?? undefined,
  };
}

function suggestRelation({ name, written, table }: Relation): Name {
  return { label: name, text: written, kind: Kind.Class, detail: table?.written };
}

/**
 * A column that two tables have is offered with each one's name, since the database would refuse it
 * bare.
 */
function columnsInScope({ relations }: SqlScope): Name[] {
  return relations.flatMap((relation) => {
    const rivals = relations.filter((other) => other !== relation && other.depth >= relation.depth);
    const taken = new Set(rivals.flatMap(({ columns }) => columns.map(({ name }) => name)));
    return relation.columns.map(suggestColumn).map((column) => {
      if (!taken.has(column.label) || !relation.name) return column;
      const qualified = {
        label: `${relation.name}.${column.label}`,
        text: `${relation.written}.${column.text}`,
      };
      return { ...column, ...qualified, filterText: column.label };
    });
  });
}

/** Undefined where no name is certain, and a keyword may come too. */
function requiredNames(
  { levels, relations, ctes }: SqlScope,
  { dialect, knowledge: { tables } }: Cursor,
): Name[] | undefined {
  const { items, before } = levels.at(-1) ?? levels[0];
  const previous = wordAt(items, before - 1);
  const places = tablePlaces(items);
  if (previous === ".") {
    const qualifier = nameOf(items[before - 2]);
    const table = findTable(
      dialect,
      tables,
      qualifier,
      wordAt(items, before - 3) === "." ? nameOf(items[before - 4]) : undefined,
    );
    const relation =
      relations.find(({ name }) => isSameName(dialect, name, qualifier)) ??
      (table && resolveRelation(table));
    if (relation && !places[before - 3]) return relation.columns.map(suggestColumn);
    return tables
      .filter(({ schema }) => schema === qualifier)
      .map((one) => suggestTable(one, false));
  }
  if (places[before - 1])
    return [...ctes.map(suggestRelation), ...tables.map((one) => suggestTable(one, true))];
  const outer = levels.at(-2);
  const isAssigned =
    labelClauses(items)[before - 1] === "set" && (previous === "set" || previous === ",");
  const isListed =
    outer && /^(into|conflict)$/.test(labelClauses(outer.items)[outer.before - 1] ?? "");
  const target = isAssigned || isListed ? relations.find(({ isTarget }) => isTarget) : undefined;
  if (target) return target.columns.map(suggestColumn);
  return previous === "::" ? [] : undefined;
}

/**
 * How much of a name has been typed. An opening quote counts, and so does its closing one if that
 * is there already.
 */
function typedName({ lineBefore, source, offset }: Cursor): {
  typed: number;
  following: number;
  quoted: boolean;
} {
  const unpaired = /^(?:[^"']|"[^"]*"|'[^']*')*("[^"]*)$/.exec(lineBefore)?.[1];
  const typed = (unpaired ?? /[\p{L}\p{N}_$]*$/u.exec(lineBefore)?.[0] ?? "").length;
  const closing = unpaired && /^[\p{L}\p{N}_]*"/u.exec(source.text.slice(offset))?.[0];
  return { typed, following: closing?.length ?? 0, quoted: unpaired !== undefined };
}

export function completeSql(cursor: Cursor): CompletionItem[] {
  const { typed, following, quoted } = typedName(cursor);
  const start = cursor.offset - typed;
  if (/\d/.test(cursor.source.text[start] ?? "") && typed > 0) return [];
  const anchor = cursor.query.body.findLast(
    (token) => isSql(token) && token.kind !== "include" && token.end <= start,
  );
  const scope = cursor.scopeAfter(anchor);
  const required = requiredNames(scope, cursor);
  const { items, before } = scope.levels[0];
  const aliases = /^(order|group)$/.test(labelClauses(items)[before - 1] ?? "")
    ? scope.outputs
    : [];
  const names = required ?? [
    ...columnsInScope(scope),
    ...aliases.map(suggestColumn),
    ...scope.relations.filter(({ name }) => name).map(suggestRelation),
  ];
  if (quoted) {
    const inQuotes = names.map((name) => ({
      ...name,
      filterText: cursor.dialect.quoteName(name.filterText ?? name.label),
    }));
    return toItems(cursor, inQuotes, typed, following);
  }
  const keywords = required ? [] : SQL_KEYWORDS.map((label) => ({ label, kind: Kind.Keyword }));
  return toItems(cursor, [...names, ...keywords], typed);
}
