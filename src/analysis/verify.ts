import { buildTemplate } from "../language/template.ts";
import { tokenize } from "../language/tokens.ts";
import { listVariants } from "../language/variants.ts";
import { diagnosticsOf, startOf } from "../project/diagnostics.ts";
import { lookOf } from "../shapes/look.ts";
import { type ColumnEntry, type Entry, isStepReference } from "../whitelist/entry.ts";
import type { Catalog } from "./catalog.ts";
import type { Compiler } from "./compile.ts";
import { mergeColumns } from "./result.ts";
import { StatementAnalysis } from "./statements.ts";
import { COMMAND, collect, entryOf, type TreeNode } from "./tree/node.ts";
import { domainOf, type Variable } from "./variables.ts";

/** The variables as the entry has fixed them. Nothing is inferred again: the server sends exactly these types. */
function variablesOf({ parameters = {} }: Entry): Map<string, Variable> {
  const own = Object.entries(parameters).filter(([name]) => !isStepReference(name));
  const span = startOf("");
  return new Map(
    own.map(([name, { schema, type, fields, choices, provided = false, default: value }]) => {
      const fallback = value === undefined ? undefined : { value, text: "", span };
      return [
        name,
        {
          name,
          span,
          provided,
          optional: schema.nullable === true,
          declared: schema,
          namedType: type,
          fields,
          choices,
          default: fallback,
        },
      ];
    }),
  );
}

function compareColumn(promised: ColumnEntry, actual: ColumnEntry | undefined): string | undefined {
  if (!actual) return `it no longer returns the column "${promised.name}"`;
  const looks = ({ type, count }: ColumnEntry): string[] =>
    type.split(" | ").map((name) => (count && name === "int8" ? "number" : lookOf(name)));
  if (!looks(actual).every((look) => looks(promised).includes(look)))
    return `its column "${promised.name}" was ${promised.type}, and is now ${actual.type}`;
  return actual.nullable && !promised.nullable ? `its column "${promised.name}" can now be NULL` : undefined;
}

/** Postgres accepts such an INSERT when it is described, and refuses it only when it runs. */
function unfilledColumns(catalog: Catalog, queries: TreeNode[]): string[] {
  return collect(queries, (node) => node.tag === "QUERY" && node.int("commandType") === COMMAND.insert).flatMap(
    (insert) => {
      const relation = catalog.relation(entryOf(insert, insert.int("resultRelation"))?.int("relid") ?? 0);
      const filled = insert.list("targetList").map((target) => target.int("resno"));
      const unfilled = relation?.rewritesRows
        ? []
        : (relation?.columns ?? []).filter(
            (column) => column.notNull && !column.hasDefault && !filled.includes(column.number),
          );
      return unfilled.map((column) => `it gives no value for ${relation?.name}.${column.name}, which needs one`);
    },
  );
}

/** How a stored entry no longer fits a schema. Empty if it fits, or if it was written by hand and promises nothing. */
export async function verifyEntry({ database, catalog }: Compiler, entry: Entry): Promise<string[]> {
  if (!entry.columns) return [];
  const variables = variablesOf(entry);
  const choices = new Map(
    [...variables].flatMap(([name, variable]) => (variable.choices ? [[name, variable.choices]] : [])),
  );
  try {
    for (const { namedType, fields = [] } of variables.values()) {
      for (const type of [namedType, ...fields.map((field) => field.type)]) {
        if (type && !(await catalog.typeNamed(type))) return [`the type ${type} no longer exists`];
      }
    }
    const template = buildTemplate(tokenize({ path: "", text: entry.Query }, "squeal"), choices);
    const variants = listVariants(template, (name) => domainOf(variables.get(name) as Variable), startOf(""));
    const analysed = await new StatementAnalysis(database, catalog, variables).analyse(variants);
    const last = entry.columns.length > 0 ? analysed.flatMap((statements) => statements.slice(-1)) : [];
    const actual = mergeColumns(
      catalog,
      last.map((statement) => statement.result()()),
    ).map((column) => column.entry);
    const changed = entry.columns.flatMap(
      (promised) =>
        compareColumn(
          promised,
          actual.find(({ name }) => name === promised.name),
        ) ?? [],
    );
    return [
      ...new Set([
        ...changed,
        ...unfilledColumns(
          catalog,
          analysed.flat().flatMap((statement) => statement.queries),
        ),
      ]),
    ];
  } catch (error) {
    return diagnosticsOf(error).map(({ message }) => message.replace(/\.$/, ""));
  }
}
