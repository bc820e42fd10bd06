import type { DatabaseSync } from "node:sqlite";
import { foldCase, isSignificant, keyword, type Token } from "../../../language/tokens.ts";
import { tokenizeSql } from "../dialect/lexer.ts";
import type { ErrorFields } from "./errors.ts";

// SQLite's message names a table's columns, or gives a CHECK's text. It keeps the name of a
// constraint only in the text of its CREATE TABLE.

type Violated = Pick<ErrorFields, "constraint" | "column">;

interface NamedConstraint {
  name: string;
  /** The word after its name, such as `unique`. */
  kind: string;
  columns: string[];
}

const MESSAGE = /^(UNIQUE|CHECK|NOT NULL) constraint failed: (.*)$/s;

const UNIQUE_INDEXES = `
  SELECT list.name, group_concat(list_of.name || '.' || info.name, ', ' ORDER BY info.seqno) AS key
  FROM sqlite_schema AS list_of, pragma_index_list(list_of.name) AS list,
    pragma_index_info(list.name) AS info
  WHERE list_of.name = ?1 AND list."unique" AND list.origin = 'c' GROUP BY list.name`;

/** The items between the brackets that open at or after `from`, each as its tokens. */
function splitList(tokens: Token[], from: number): Token[][] {
  const items: Token[][] = [[]];
  let depth = 0;
  for (const token of tokens.slice(from)) {
    const word = keyword(token);
    if (word === ")" && --depth === 0) break;
    if (word === "," && depth === 1) items.push([]);
    else if (depth > 0) items.at(-1)?.push(token);
    if (word === "(") depth++;
  }
  return items;
}

const readName = (token: Token | undefined): string => token?.name ?? token?.text ?? "";

export function listNamedConstraints(createTable: string): NamedConstraint[] {
  return splitList(tokenizeSql(createTable).filter(isSignificant), 0).flatMap((item) =>
    item.flatMap((token, at) => {
      if (keyword(token) !== "constraint") return [];
      const named = item[at + 1];
      const isOfTable = keyword(item[0]) === "constraint";
      const columns = isOfTable ? splitList(item, at).map(([first]) => first) : [item[0]];
      return {
        name: named?.kind === "word" ? named.text : readName(named),
        kind: keyword(item[at + 2]),
        columns: columns.map((column) => foldCase(readName(column))),
      };
    }),
  );
}

/** Which constraint a message is about, as far as the schema tells. */
export function findViolated(database: DatabaseSync, message: string): Violated {
  const [, kind, subject = ""] = MESSAGE.exec(message) ?? [];
  if (!kind) return {};
  const index = /^index '(.*)'$/s.exec(subject)?.[1];
  if (kind === "UNIQUE" && index) return { constraint: index.replaceAll("''", "'") };
  const tables = database
    .prepare(
      "SELECT name, sql FROM sqlite_schema WHERE type = 'table' AND instr(iif(?2, sql, ?1), iif(?2, ?1, name || '.'))",
    )
    .all(subject, kind === "CHECK" ? 1 : 0) as { name: string; sql: string }[];
  if (kind === "CHECK") {
    // For a CHECK with no name, SQLite gives its SQL, which no caller may see.
    const all = tables.flatMap(({ sql }) => listNamedConstraints(sql));
    return all.some(({ name }) => name === subject) ? { constraint: subject } : {};
  }

  const table = tables.find(({ name }) => subject.startsWith(`${name}.`));
  if (!table) return {};
  const columns = `, ${subject}`.split(`, ${table.name}.`).slice(1);
  const column = columns.length === 1 ? columns[0] : undefined;
  if (kind === "NOT NULL") return { column };
  const named = listNamedConstraints(table.sql).find(
    (one) => /^(unique|primary)$/.test(one.kind) && one.columns.join() === foldCase(columns.join()),
  );
  const indexes = database.prepare(UNIQUE_INDEXES).all(table.name);
  const constraint = named?.name ?? indexes.find(({ key }) => key === subject)?.name;
  return { constraint: constraint as string | undefined, column };
}
