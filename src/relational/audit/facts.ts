import { type ColumnOrigin, computedFrom, Region, type Value } from "../../database/audit/model.ts";
import type { UnfoldedStatement, VariantReader } from "../../database/audit/variant-reader.ts";
import { isSignificant, keyword } from "../../language/tokens.ts";
import type { ResolvedStatement } from "../statement.ts";
import { Bounds } from "./bounds.ts";
import type { AuditCatalog } from "./catalog.ts";
import { Frame, type Unfolding } from "./frame.ts";
import { ANY_NUMBER, type Interval, spanning } from "./limits.ts";
import { unfoldWrite } from "./writes.ts";

// Unfolds a resolved statement for `squeal audit`. `src/database/audit` reasons over the result.

function findStoredFrom(statement: Unfolding, { scan, name }: ColumnOrigin): Value | undefined {
  const { catalog } = statement;
  const table = catalog.findTable(scan.relation.name);
  const column = table?.columns.find((one) => one.name === name);
  if (!table || !column?.isGenerated) return undefined;
  // The statement itself does not run this query.
  const apart: Unfolding = { ...statement, scans: [], mentions: [], comparisons: [] };
  const frame = new Frame(apart, new Region(), { judged: false, within: [] });
  const generator = catalog.findGenerator(table, column);
  if (generator) return frame.unfold(generator).columns[0];
  const { columns } = frame.scan(table, "read", frame.region);
  return { parts: columns.filter((_, index) => !table.columns[index]?.isGenerated) };
}

/**
 * The tree keeps no place for a column, so this looks for its name in the text. A name that may
 * mean columns of several tables is left out.
 */
function findMentions(
  { tokens: all }: ResolvedStatement,
  { mentions, catalog }: Unfolding,
): UnfoldedStatement["mentions"] {
  const tokens = all.filter(isSignificant);
  const fold = (name = ""): string => catalog.foldName(name);
  const byName = Map.groupBy(mentions, ([{ range, index }]) => fold(range.columns[index]));
  return tokens.flatMap(({ name, start }, position) => {
    if (name === undefined || /^[.(]$/.test(keyword(tokens[position + 1]))) return [];
    const prefix = keyword(tokens[position - 1]) === "." ? tokens[position - 2] : undefined;
    const meant = (byName.get(fold(name)) ?? []).filter(
      ([{ range }]) => !prefix || fold(range.alias ?? range.name) === fold(prefix.name),
    );
    const [table, ...others] = new Set(meant.map(([, { relation }]) => relation.name));
    return table === undefined || others.length > 0 ? [] : { table, at: prefix?.start ?? start };
  });
}

function findInterval(reader: VariantReader, variable: string): Interval {
  const { provided, schema } = reader.findParameter(variable) ?? {};
  // The server chooses a provided variable, so any small number will do for it.
  if (provided) return spanning([1]);
  if (schema?.enum) return spanning(schema.enum.map(Number));
  return {
    min: schema?.minimum ?? ANY_NUMBER.min,
    max: reader.hasMaximum(variable) ? Number(schema?.maximum) : ANY_NUMBER.max,
  };
}

/** `triggers` names those that the statement may fire. Only a view's are followed. */
export function unfoldStatement(
  catalog: AuditCatalog,
  reader: VariantReader,
  text: ResolvedStatement,
  triggers: string[],
): UnfoldedStatement {
  const { tree, tokens, occurrences, parameters } = text;
  const findVariable = (index: number): string => occurrences[index]?.variable ?? "";
  const mayBeNull = (index: number): boolean => reader.mayBeNull(findVariable(index));
  const unfolding: Unfolding = {
    catalog,
    tables: catalog.tables,
    region: reader.region,
    parameter(index) {
      const { variable = "", token = tokens[0], isItem, field } = occurrences[index] ?? {};
      const value = reader.readVariable(variable, token.start);
      // `a IN ({ids}) AND b IN ({ids})` does not make `a` equal to `b`.
      return isItem || field !== undefined ? computedFrom([value]) : value;
    },
    isBooleanParameter: (index) => parameters[index]?.type === "boolean",
    mayBeNull,
    findStoredFrom: (column) => findStoredFrom(unfolding, column),
    scans: [],
    mentions: [],
    comparisons: [],
    unfiltered: [],
    unread: new Set(tree ? [] : [tokens[0].text.toUpperCase()]),
    copies: 0,
    shared: new Map(),
  };
  const frame = new Frame(unfolding, reader.region, { judged: true, within: [] });
  const rows = tree && (tree.kind === "write" ? unfoldWrite(frame, tree) : frame.unfold(tree));
  const limits = {
    mayBeNull,
    findInterval: (index: number) => findInterval(reader, findVariable(index)),
    takesNegativeLimit: catalog.takesNegativeLimit,
  };
  return {
    text,
    unfolded: unfolding,
    rows: rows ?? { columns: [] },
    mentions: findMentions(text, unfolding),
    opaque: [
      ...[...unfolding.unread].map((name) => ({ name, unreadAt: tokens[0].start })),
      ...triggers.map((name) => ({ name: `trigger ${name}`, isTrigger: true })),
    ],
    unfiltered: unfolding.unfiltered,
    listOutputs: () =>
      text
        .inferColumns()
        .map(({ key, fromText, at }) => ({ name: fromText ? "" : key, at: at.start })),
    isBounded: () => !tree || tree.kind === "write" || new Bounds(limits, catalog).isBounded(tree),
    foldName: (name) => catalog.foldName(name),
  };
}
