import { type Span, spanAt } from "../../base/source-file.ts";
import { isSameName } from "../../language/dialect.ts";
import type { Modifier } from "../../language/header.ts";
import type { QuerySyntax } from "../../language/query-file.ts";
import { identifierOf, type Token, variableName } from "../../language/tokens.ts";
import { mayBeFile } from "../../language/type-syntax.ts";
import { type Cursor, includedName } from "./cursor.ts";
import {
  type Column,
  findColumn,
  findTable,
  type Relation,
  resolveRelation,
  tablePlaces,
} from "./relations.ts";
import { isName, isSql, nameOf, wordAt } from "./sql-tree.ts";
import { type Step, stepsBefore } from "./steps.ts";

/** The thing that the cursor is on, and the text that stands for it there. */
export type Subject = { at: Span } & (
  | { kind: "query" }
  | { kind: "modifier"; name: Modifier }
  | { kind: "variable"; name: string }
  | { kind: "scope"; name: string }
  | { kind: "fragment"; fragment: QuerySyntax }
  | { kind: "step"; step: Step; column?: Column }
  | { kind: "relation"; relation: Relation }
  /** With `resultKey`, it may be a column of the query's result. */
  | { kind: "column"; column: Column; resultKey?: string }
);

const touches = ({ start, end }: Span, offset: number): boolean =>
  start <= offset && offset <= end && start < end;

function inHeader({ query, offset }: Cursor): Subject | undefined {
  const at = <Use extends { span: Span }>(uses: Use[]): Use | undefined =>
    uses.find(({ span }) => touches(span, offset));
  const [variable, scope, modifier] = [at(query.variables), at(query.scopes), at(query.modifiers)];
  if (variable) return { kind: "variable", name: variable.name, at: variable.span };
  if (scope) return { kind: "scope", name: scope.name, at: scope.span };
  if (modifier) return { kind: "modifier", name: modifier.name, at: modifier.span };
  return touches(query.span, offset) ? { kind: "query", at: query.span } : undefined;
}

function reference(cursor: Cursor, name: string, at: Span): Subject | undefined {
  const [first, second] = name.split(".");
  if (second === undefined) return { kind: "variable", name, at };
  const file = cursor.expand().variables.find((one) => one.name === first && mayBeFile(one.type));
  if (file) return { kind: "variable", name: file.name, at };
  const step = stepsBefore(cursor).find((one) => one.name === first);
  return (
    step && {
      kind: "step",
      step,
      column: step.columns.find((column) => isSameName(cursor.dialect, column.name, second)),
      at,
    }
  );
}

/** The name under the cursor, inside a condition or an include. */
function nameWithin(
  { source, start, text }: Token,
  offset: number,
): { name: string; at: Span } | undefined {
  return [...text.matchAll(/[\p{L}_][\p{L}\p{N}_.]*/gu)]
    .map(({ 0: name, index }) => ({
      name: name.replace(/\.given$/, ""),
      at: spanAt(source, start + index, name.length),
    }))
    .find(({ at }) => touches(at, offset));
}

function inInclude(cursor: Cursor, token: Token): Subject | undefined {
  const word = nameWithin(token, cursor.offset);
  const isBound = word && /=\s*$/.test(token.text.slice(0, word.at.start - token.start));
  if (isBound) return reference(cursor, word.name, word.at);
  const fragment = cursor.fragments.find(({ name }) => name === includedName(token));
  return fragment && { kind: "fragment", fragment, at: token };
}

function inSql(cursor: Cursor, at: Token): Subject | undefined {
  const { levels, relations, ctes, outputs } = cursor.scopeAfter(at);
  const { items, before } = levels.at(-1) ?? levels[0];
  const name = identifierOf(at);
  const hasName = (one: { name: string }): boolean => isSameName(cursor.dialect, one.name, name);
  const qualifier = wordAt(items, before - 2) === "." ? nameOf(items[before - 3]) : undefined;
  const table = findTable(cursor.dialect, cursor.knowledge.tables, name, qualifier);
  const cte = qualifier === undefined ? ctes.findLast(hasName) : undefined;
  const defined = cte ?? (table && resolveRelation(table));
  if (defined && tablePlaces(items)[before - (qualifier ? 4 : 2)])
    return { kind: "relation", relation: defined, at };

  const isHere = (span: Span | undefined): boolean =>
    span?.start === at.start && span.source.path === at.source.path;
  const output = outputs.find((column) => isHere(column.at));
  const isQualifier = wordAt(items, before) === ".";
  const isCall = items[before]?.kind === "group";
  const source =
    isQualifier || isCall ? undefined : findColumn(cursor.dialect, relations, name, qualifier);
  if (output) {
    const rest = cursor.query.body.filter((token) => isSql(token) && token.start > at.start);
    const inLastStatement = !rest.slice(0, -1).some((token) => token.text === ";");
    const column = wordAt(items, before - 2) === "as" ? output : (source ?? output);
    return {
      kind: "column",
      column,
      resultKey: inLastStatement ? name.replace(/[!?]$/, "") : undefined,
      at,
    };
  }
  if (source) return { kind: "column", column: source, at };
  const relation = relations.find(hasName) ?? cte;
  if (relation) return { kind: "relation", relation, at };
  // ORDER BY and GROUP BY can use an alias.
  const alias = qualifier || isCall ? undefined : outputs.find(hasName);
  return alias && { kind: "column", column: alias, at };
}

export function subjectAt(cursor: Cursor): Subject | undefined {
  const { query, offset } = cursor;
  const candidates = query.body.filter(
    (token) =>
      touches(token, offset) &&
      (isName(token) || /^(variable|include|directive|step)$/.test(token.kind)),
  );
  const token = candidates.at(-1);
  if (!token) return inHeader(cursor);
  if (token.kind === "variable") return reference(cursor, variableName(token), token);
  if (token.kind === "include") return inInclude(cursor, token);
  if (token.kind === "step") {
    const step = stepsBefore(cursor).at(-1);
    return step && { kind: "step", step, at: token };
  }
  if (token.kind === "directive") {
    const word = nameWithin(token, offset);
    return word && reference(cursor, word.name, word.at);
  }
  // A query that is named after its file has no name to point at, so its first word stands for it.
  return (
    inSql(cursor, token) ??
    (token === query.body.find(isSql) ? { kind: "query", at: token } : undefined)
  );
}
