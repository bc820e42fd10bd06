import { gather } from "../../../base/diagnostics.ts";
import type { DraftAnalysis, DraftType } from "../../../database/analyser.ts";
import type { Token } from "../../../language/tokens.ts";
import type { Variant } from "../../../language/variants.ts";
import type { Variables } from "../../../model/variable.ts";
import { givesAtMostOneRow } from "../../../relational/row-counts.ts";
import { type Expression, listArms } from "../../../relational/tree.ts";
import type { SqliteCatalog } from "../analysis/catalog.ts";
import { prepare } from "../analysis/prepare.ts";
import { type AnalysedStatement, analyseVariants } from "../analysis/statements.ts";
import { nameColumns } from "../dialect/column-names.ts";

/** The types that a header has a name of its own for. */
const DECLARATIONS: Record<string, string> = {
  text: "string",
  any: "string",
  real: "number",
  blob: "bytes",
  timestamptz: "DateTime",
};

function toDraftType(type: string): DraftType {
  return {
    name: type,
    declaration: type.replace(/^\w+/, (name) => DECLARATIONS[name] ?? name),
    // A column converts the text that it meets, so none needs a cast.
    isText: true,
    isDefault: type === "any",
  };
}

const findTableName = (expression: Expression | undefined): string | undefined =>
  expression?.kind === "column" ? (expression.range.alias ?? expression.range.name) : undefined;

function listColumns(
  catalog: SqliteCatalog,
  tokens: Token[],
  variables: Variables,
): { name: string; table?: string }[] {
  const statement = { tokens: tokens as [Token, ...Token[]] };
  const { reportedNames = [], tree } =
    gather([], () => prepare(catalog, statement, variables)) ?? {};
  const query = tree?.kind === "write" ? tree.returning : tree;
  const [first] = query ? listArms(query) : [];
  const outputs = first?.kind === "select" ? first.outputs : [];
  return reportedNames.map((name, index) => ({
    name,
    table: findTableName(outputs[index]?.expression),
  }));
}

/** SQLite names an expression by its text with placeholders, and Squeal by its text as written. */
const listKeys = ({ tokens, reportedNames }: AnalysedStatement): (string | undefined)[] =>
  nameColumns(tokens, reportedNames).map(({ key }) => key);

export function analyseDraft(
  catalog: SqliteCatalog,
  variants: Variant[],
  variables: Variables,
): DraftAnalysis {
  const { types, analysed } = analyseVariants(catalog, variants, variables);
  const uses = analysed.flat().flatMap((statement) => statement.uses);
  const lastStatements = analysed.flatMap((statements) => statements.at(-1) ?? []);
  return {
    columnNames: lastStatements.map(listKeys),
    findType(variable) {
      const { type } = types.findBinding(variable);
      return type === undefined ? undefined : toDraftType(type);
    },
    findStoredColumns: (name) =>
      uses
        .filter(({ variable }) => variable === name)
        .flatMap(({ meetings }) => meetings)
        .flatMap(({ assignment, isList }) =>
          assignment && !isList
            ? { column: assignment.column.name, notNull: !assignment.column.value.nullable }
            : [],
        ),
    mayReadSeveralRows: () =>
      lastStatements.some(
        ({ tree }) => tree?.kind !== "write" && !(tree && givesAtMostOneRow(tree)),
      ),
    listColumns: async (statement) => listColumns(catalog, statement, variables),
  };
}
