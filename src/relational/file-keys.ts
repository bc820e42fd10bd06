import type { Diagnostic } from "../base/diagnostics.ts";
import { distinct, KEY_WARNINGS } from "../database/analysis/warnings.ts";
import { ownerOf } from "../language/file-type.ts";
import { foldCase, type Token, wordsOf } from "../language/tokens.ts";
import type { Variables } from "../model/variable.ts";
import type { Column, Semantics, Table } from "./catalog.ts";
import {
  findList,
  findStoredColumn,
  isTest,
  listAssignments,
  listIngredients,
  listSameValues,
} from "./flow.ts";
import type { Occurrence, ResolvedStatement } from "./statement.ts";
import { type Expression, listNodes, listRows } from "./tree.ts";

// Follows the keys of stored files through a statement. `squeal files prune` looks for keys only in
// marked columns, so it must not run while one can get anywhere else.

interface FileCatalog extends Semantics {
  /** The columns that are marked `-- @file`, each as `table.column`. */
  fileColumns: ReadonlySet<string>;
}

const nameColumn = ({ table, column }: { table: Table; column: Column }): string =>
  `${table.name}.${column.name}`;

function listOccurrences(
  { occurrences }: ResolvedStatement,
  expressions: Expression[],
): Occurrence[] {
  return expressions.flatMap((one) => {
    const node = findList(one) ?? one;
    return (node.kind === "parameter" && occurrences[node.index]) || [];
  });
}

const listReturned = ({ tree }: ResolvedStatement): Expression[][] => {
  const query = tree?.kind === "write" ? tree.returning : tree;
  return query ? listRows(query) : [];
};

/** What one statement does with one variable. */
interface Flow {
  stores: { column: string; at: Token }[];
  /** The occurrences that go where they cannot be followed. */
  escapes: Token[];
}

function follow(semantics: Semantics, statement: ResolvedStatement, name: string): Flow {
  const { tree, occurrences } = statement;
  const findOwn = (values: Expression[]): Token[] =>
    listOccurrences(statement, listIngredients(semantics, values)).flatMap(({ variable, token }) =>
      variable === name ? token : [],
    );
  const own = occurrences.flatMap(({ variable, token }) => (variable === name ? token : []));
  if (!tree || own.length === 0) return { stores: [], escapes: own };
  const assignments = listAssignments(tree);
  const stores = assignments.flatMap((one) =>
    findOwn(one.values).map((at) => ({ column: nameColumn(one), at })),
  );
  const calls = listNodes(tree).filter((node) => node.kind === "call");
  const tested = findOwn(
    calls.filter((call) => isTest(semantics, call)).flatMap(({ args }) => args),
  );
  const changed = listIngredients(
    semantics,
    assignments.flatMap(({ values }) => values),
  ).flatMap((one) => {
    if (one.kind !== "call" || isTest(semantics, one)) return [];
    const rule = semantics.findFunction(one.name, one.args.length);
    return rule?.keepsText || rule?.passes ? [] : findOwn(one.args);
  });
  const returned = tree.kind === "write" ? findOwn(listReturned(statement).flat()) : [];
  const known = [...stores.map(({ at }) => at), ...tested, ...returned];
  return {
    stores,
    escapes: own.filter((token) => changed.includes(token) || !known.includes(token)),
  };
}

/** With no tree, a write that names a table with a marked column may copy its keys anywhere. */
function findUnseenCopies({ fileColumns }: FileCatalog, tokens: [Token, ...Token[]]): Diagnostic[] {
  if (!/\b(insert|update|replace into)\b/.test(wordsOf(tokens))) return [];
  const isNamed = (column: string): boolean =>
    tokens.some(({ name }) => name && foldCase(column).startsWith(`${foldCase(name)}.`));
  return [...fileColumns].filter(isNamed).map((column) => KEY_WARNINGS.lost(tokens[0], column));
}

/** A marked JSON column is left out, since most of what is copied from a document is no key. */
function findCopiedKeys(
  catalog: FileCatalog,
  { tree, tokens, parameters }: ResolvedStatement,
): Diagnostic[] {
  if (!tree) return findUnseenCopies(catalog, tokens);
  return listAssignments(tree).flatMap((assignment) => {
    const target = nameColumn(assignment);
    const isNumber = /^(boolean|integer|bigint|real|decimal)$/.test(assignment.column.value.type);
    if (isNumber || catalog.fileColumns.has(target)) return [];
    // A parameter is a copy of a column if it comes from a step.
    const values = listIngredients(catalog, assignment.values).flatMap(
      (one) =>
        (one.kind === "parameter" ? parameters[one.index] : findStoredColumn(one)?.column.value) ??
        [],
    );
    return values
      .flatMap(({ type, copies = [] }) => (type === "json" ? [] : copies))
      .filter((source) => catalog.fileColumns.has(source))
      .map((source) => KEY_WARNINGS.copied(tokens[0], source, target));
  });
}

/** A caller who can write a marked column can name anyone's file there, and then read it. */
function findChosenKeys(
  catalog: FileCatalog,
  statement: ResolvedStatement,
  variables: Variables,
): Diagnostic[] {
  const marked = listAssignments(statement.tree).filter((one) =>
    catalog.fileColumns.has(nameColumn(one)),
  );
  return marked.flatMap((assignment) =>
    listOccurrences(statement, listSameValues(catalog, assignment.values))
      .filter(
        ({ variable }) =>
          variables.get(variable)?.provided === false && ownerOf(variable) === variable,
      )
      .map(({ token, variable }) =>
        KEY_WARNINGS.chosenToStore(token, variable, nameColumn(assignment)),
      ),
  );
}

/** A key that is read from an unmarked column has got there somehow, perhaps by a copy. */
function checkSentKey(
  catalog: FileCatalog,
  statement: ResolvedStatement,
  variables: Variables,
): Diagnostic[] {
  const columns = statement.inferColumns();
  const index = columns.findIndex(({ key }) => key === "key");
  const values = listReturned(statement).flatMap((row) => row[index] ?? []);
  const isUnmarked = (column: string): boolean => !catalog.fileColumns.has(column);
  // Of the columns in an expression, only one need hold the key.
  const sources = listIngredients(catalog, values)
    .flatMap((one) => findStoredColumn(one) ?? [])
    .map(nameColumn);
  const unmarked =
    columns[index]?.value.copies?.filter(isUnmarked) ?? (sources.every(isUnmarked) ? sources : []);
  const chosen = listOccurrences(statement, listSameValues(catalog, values)).filter(
    ({ variable }) => variables.get(variable)?.provided === false,
  );
  return [
    ...unmarked.map((column) => KEY_WARNINGS.readUnmarked(statement.tokens[0], column)),
    ...chosen.map(({ token }) => KEY_WARNINGS.chosenToRead(token)),
  ];
}

export function findFileFaults(
  catalog: FileCatalog,
  variants: ResolvedStatement[][],
  variables: Variables,
  sendsFile: boolean,
): Diagnostic[] {
  const keys = [...variables.keys()].filter((name) => name.endsWith(".key"));
  const checkKey = (statement: ResolvedStatement, name: string): Diagnostic[] => {
    const { stores, escapes } = follow(catalog, statement, name);
    const unmarked = stores.filter(({ column }) => !catalog.fileColumns.has(column));
    return [
      ...unmarked.map(({ at, column }) => KEY_WARNINGS.storedUnmarked(at, name, column)),
      ...escapes.map((at) => KEY_WARNINGS.lost(at, `{${name}}`)),
    ];
  };
  const found = variants.flatMap((statements) =>
    statements.flatMap((statement) => [
      ...keys.flatMap((name) => checkKey(statement, name)),
      ...findChosenKeys(catalog, statement, variables),
      ...(catalog.fileColumns.size > 0 ? findCopiedKeys(catalog, statement) : []),
      ...(sendsFile && statement === statements.at(-1)
        ? checkSentKey(catalog, statement, variables)
        : []),
    ]),
  );
  return distinct(found);
}

/** A trigger could store a value that the statement's count leaves out. */
export function isStoredPerRow(
  semantics: Semantics,
  statements: ResolvedStatement[],
  name: string,
): boolean {
  return statements.every((statement) => {
    const { stores, escapes } = follow(semantics, statement, name);
    const table = statement.tree?.kind === "write" ? statement.tree.table : undefined;
    return (
      escapes.length === 0 &&
      (stores.length === 0 || (table?.kind === "table" && !table.changesItself))
    );
  });
}
