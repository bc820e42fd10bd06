import type { Diagnostic } from "../../../base/diagnostics.ts";
import type { Span } from "../../../base/source-file.ts";
import { distinct, KEY_WARNINGS } from "../../../database/analysis/warnings.ts";
import { ownerOf } from "../../../language/file-type.ts";
import type { Variables } from "../../../model/variable.ts";
import { baseOf } from "../values/types.ts";
import { type Assignment, findSourceParameters, isParameter, listAssignments } from "./bindings.ts";
import type { Catalog } from "./catalog.ts";
import { queryBehind } from "./inference/joins.ts";
import type { AnalysedStatement } from "./statements.ts";
import { COMMAND, collect, entryOf, outputsOf, type TreeNode, typeOf } from "./tree/node.ts";
import { tokenOfNode } from "./tree/place.ts";

// Follows the keys of stored files through a statement. `squeal files prune` looks for keys only in
// marked columns, so it must not run while one can get anywhere else.

/** The functions whose result has the text of their arguments in it, unchanged. */
const KEEPS_TEXT = /^(.*json.*|array_.*|concat.*|format|unnest|hstore|(ci)?text|varchar|bpchar)$/;

const nameColumn = ({ relation, column }: Assignment): string => `${relation.name}.${column.name}`;

/** The expressions behind a reference to a column of a subquery, a CTE, a function or VALUES. */
function listOrigins(reference: TreeNode): (TreeNode | undefined)[] {
  const entry = entryOf(reference.owner, reference.int("varno"));
  if (!entry || entry.flag("self_reference")) return [];
  const index = reference.int("varattno") - 1;
  const pick = (all: (TreeNode | undefined)[]): (TreeNode | undefined)[] =>
    index < 0 ? all : [all[index]];
  const listOutputs = (query: TreeNode): (TreeNode | undefined)[] => {
    if (!query.has("setOperations")) return pick(outputsOf(query));
    return query
      .list("rtable")
      .flatMap((arm) => [arm.child("subquery") ?? []].flat().flatMap(listOutputs));
  };
  const query = queryBehind(entry);
  if (query) return listOutputs(query);
  const lists = [
    ...entry.rows("values_lists"),
    entry.list("joinaliasvars"),
    entry.list("groupexprs"),
  ];
  return [...entry.list("functions"), ...lists.flatMap(pick)];
}

/** Every parameter and reference that an expression's value may be made from. A test of one passes nothing on. */
function listIngredients(catalog: Catalog, value: TreeNode | undefined): Set<TreeNode> {
  const seen = new Set<TreeNode>();
  const pending = [value];
  while (pending.length > 0) {
    const expression = pending.pop();
    if (!expression || catalog.types.get(typeOf(expression)).name === "bool") continue;
    const tested = listTested(catalog, [expression]);
    for (const node of collect(expression, (one) => one.tag === "VAR" || isParameter(one))) {
      if (seen.has(node) || tested.has(node)) continue;
      seen.add(node);
      if (node.tag === "VAR") pending.push(...listOrigins(node));
    }
  }
  return seen;
}

/** The nodes whose values only decide a condition. */
function listTested(catalog: Catalog, trees: TreeNode[]): Set<TreeNode> {
  const isTest = (node: TreeNode): boolean =>
    node.tag === "NULLTEST" ||
    (node.has("opno") && catalog.types.get(typeOf(node)).name === "bool");
  return new Set(collect(collect(trees, isTest), () => true));
}

/** The table columns that an expression's value may be made from. */
function listSourceColumns(
  catalog: Catalog,
  value: TreeNode | undefined,
): { name: string; isJson: boolean }[] {
  return [...listIngredients(catalog, value)].flatMap((node) => {
    const entry = node.tag === "VAR" ? entryOf(node.owner, node.int("varno")) : undefined;
    const relation =
      entry && !queryBehind(entry) ? catalog.relation(entry.int("relid")) : undefined;
    const column = relation?.columns.find(({ number }) => number === node.int("varattno"));
    if (!relation || !column) return [];
    const isJson = /json/.test(baseOf(catalog.types.get(column.type)).name);
    return { name: `${relation.name}.${column.name}`, isJson };
  });
}

/** What one statement does with one variable. */
interface Flow {
  stores: { assignment: Assignment; at: Span | undefined }[];
  /** The occurrences that go where they cannot be followed. */
  escapes: (Span | undefined)[];
}

function follow(catalog: Catalog, { queries, rendered }: AnalysedStatement, name: string): Flow {
  const isOwn = (node: TreeNode): boolean =>
    isParameter(node) && rendered.slots[node.int("paramid") - 1]?.variable === name;
  const occurrences = collect(queries, isOwn);
  if (occurrences.length === 0) return { stores: [], escapes: [] };
  const stores = listAssignments(catalog, queries).flatMap((assignment) =>
    [...listIngredients(catalog, assignment.value)]
      .filter(isOwn)
      .map((node) => ({ assignment, node, at: tokenOfNode(node, rendered) })),
  );
  const tested = listTested(catalog, queries);
  const hidesKey = (node: TreeNode): boolean => {
    const fn = node.tag === "FUNCEXPR" ? catalog.functionAt(node) : undefined;
    if (!fn) return false;
    // The schema's own function could put its argument anywhere.
    if (fn.provider === null) return fn.volatile || !tested.has(node);
    return !tested.has(node) && !KEEPS_TEXT.test(fn.name);
  };
  const passedOn = collect(queries, hidesKey).flatMap((call) =>
    call.list("args").flatMap((argument) => [...listIngredients(catalog, argument)]),
  );
  const returned = collect(queries[0]?.list("returningList"), isOwn);
  const known = new Set([...stores.map(({ node }) => node), ...returned]);
  const escapes = occurrences.filter(
    (node) => passedOn.includes(node) || !(known.has(node) || tested.has(node)),
  );
  return { stores, escapes: escapes.map((node) => tokenOfNode(node, rendered)) };
}

function checkKey(catalog: Catalog, flow: Flow, name: string, declaredAt: Span): Diagnostic[] {
  const unmarked = flow.stores.filter(
    (one) => !catalog.fileColumns.has(nameColumn(one.assignment)),
  );
  return [
    ...unmarked.map(({ assignment, at = declaredAt }) =>
      KEY_WARNINGS.storedUnmarked(at, name, nameColumn(assignment)),
    ),
    ...flow.escapes.map((at = declaredAt) => KEY_WARNINGS.lost(at, `{${name}}`)),
  ];
}

/** A marked JSON column is left out, since most of what is copied from a document is no key. */
function findCopiedKeys(catalog: Catalog, statements: AnalysedStatement[]): Diagnostic[] {
  const findStepSources = (reference = ""): string[] => {
    const [step, key] = reference.split(".");
    const source = statements.find((one) => key && one.step === step);
    const value = source?.inferColumns().find((column) => column.key === key)?.value;
    return value && !/json/.test(baseOf(catalog.types.get(value.type)).name)
      ? (value.copies ?? [])
      : [];
  };
  return statements.flatMap(({ queries, rendered }) =>
    listAssignments(catalog, queries).flatMap((assignment) => {
      const { value, column } = assignment;
      const at = rendered.tokenAt(0);
      const isNumber = /^(int\d|float\d|numeric)$/.test(
        baseOf(catalog.types.get(column.type)).name,
      );
      if (!at || isNumber || catalog.fileColumns.has(nameColumn(assignment))) return [];
      const parameters = [...listIngredients(catalog, value)].filter(isParameter);
      const sources = [
        ...listSourceColumns(catalog, value).flatMap(({ name, isJson }) => (isJson ? [] : name)),
        ...parameters.flatMap((node) =>
          findStepSources(rendered.slots[node.int("paramid") - 1]?.variable),
        ),
      ];
      return sources
        .filter((name) => catalog.fileColumns.has(name))
        .map((name) => KEY_WARNINGS.copied(at, name, nameColumn(assignment)));
    }),
  );
}

/** A caller who can write a marked column can name anyone's file there, and then read it. */
function findChosenKeys(
  catalog: Catalog,
  { queries, rendered }: AnalysedStatement,
  variables: Variables,
): Diagnostic[] {
  return listAssignments(catalog, queries).flatMap((assignment) => {
    if (!catalog.fileColumns.has(nameColumn(assignment))) return [];
    return findSourceParameters(catalog, assignment.value).flatMap((node) => {
      const variable = variables.get(rendered.slots[node.int("paramid") - 1]?.variable ?? "");
      if (!variable || variable.provided || ownerOf(variable.name) !== variable.name) return [];
      const at = tokenOfNode(node, rendered) ?? variable.span;
      return KEY_WARNINGS.chosenToStore(at, variable.name, nameColumn(assignment));
    });
  });
}

/** A key that is read from an unmarked column has got there somehow, perhaps by a copy. */
function checkSentKey(
  catalog: Catalog,
  { queries, rendered, inferColumns }: AnalysedStatement,
  variables: Variables,
): Diagnostic[] {
  const columns = inferColumns();
  const index = columns.findIndex(({ key }) => key === "key");
  const at = rendered.tokenAt(0);
  if (index === -1 || !at || !queries[0]) return [];
  const value = outputsOf(queries[0])[index];
  const isUnmarked = (column: string): boolean => !catalog.fileColumns.has(column);
  // Of the columns in an expression, only one need hold the key.
  const sources = listSourceColumns(catalog, value).map(({ name }) => name);
  const unmarked =
    columns[index]?.value.copies?.filter(isUnmarked) ?? (sources.every(isUnmarked) ? sources : []);
  const chosen = findSourceParameters(catalog, value).filter(
    (node) =>
      variables.get(rendered.slots[node.int("paramid") - 1]?.variable ?? "")?.provided === false,
  );
  return [
    ...unmarked.map((column) => KEY_WARNINGS.readUnmarked(at, column)),
    ...chosen.map((node) => KEY_WARNINGS.chosenToRead(tokenOfNode(node, rendered) ?? at)),
  ];
}

export function findFileFaults(
  catalog: Catalog,
  variants: AnalysedStatement[][],
  variables: Variables,
  sendsFile: boolean,
): Diagnostic[] {
  const keys = [...variables.values()].filter(({ name }) => name.endsWith(".key"));
  const found = variants.flatMap((statements) =>
    statements.flatMap((statement) => [
      ...keys.flatMap(({ name, span }) =>
        checkKey(catalog, follow(catalog, statement, name), name, span),
      ),
      ...(catalog.fileColumns.size > 0 ? findChosenKeys(catalog, statement, variables) : []),
      ...(sendsFile && statement === statements.at(-1)
        ? checkSentKey(catalog, statement, variables)
        : []),
    ]),
  );
  if (catalog.fileColumns.size > 0)
    found.push(...variants.flatMap((statements) => findCopiedKeys(catalog, statements)));
  return distinct(found);
}

/** A rule, a trigger or a second write could store a value that the statement's count leaves out. */
export function isStoredPerRow(
  catalog: Catalog,
  statements: AnalysedStatement[],
  name: string,
): boolean {
  return statements.every((statement) => {
    const { stores, escapes } = follow(catalog, statement, name);
    const isCounted = ({ query, relation }: Assignment): boolean => {
      if (statement.queries.length > 1 || query !== statement.queries[0]) return false;
      const mayInsert = query.int("commandType") !== COMMAND.update;
      return !relation.skipsUpdates && !(mayInsert && relation.rewritesRows);
    };
    return escapes.length === 0 && stores.every(({ assignment }) => isCounted(assignment));
  });
}
