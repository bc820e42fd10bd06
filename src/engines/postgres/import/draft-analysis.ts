import type { DraftAnalysis, DraftType } from "../../../database/analyser.ts";
import { DatabaseError } from "../../../database/connection.ts";
import type { Token } from "../../../language/tokens.ts";
import type { Variant } from "../../../language/variants.ts";
import type { Variables } from "../../../model/variable.ts";
import { listUses } from "../analysis/bindings.ts";
import { findEffects } from "../analysis/effects.ts";
import type { ParameterTypes } from "../analysis/parameters/parameter-types.ts";
import type { AnalysisSession } from "../analysis/session.ts";
import { analyseVariants } from "../analysis/statements.ts";
import { bindTree } from "../analysis/tree/bind.ts";
import { entryOf, outputsOf } from "../analysis/tree/node.ts";
import { parseQueries } from "../analysis/tree/parse.ts";
import { UNNAMED } from "../dialect/column-names.ts";
import { baseOf, type PgType } from "../values/types.ts";
import { givesOneRow } from "./one-row.ts";

/** The Postgres types that a header has a name of its own for. */
const PLAIN_TYPES = new Map([
  ["text", "string"],
  ["varchar", "string"],
  ["bpchar", "string"],
  ["int4", "int"],
  ["int8", "bigint"],
  ["float8", "number"],
  ["numeric", "decimal"],
  ["bool", "boolean"],
  ["bytea", "bytes"],
  ["jsonb", "json"],
  ["timestamptz", "DateTime"],
]);

function toDraftType(type: PgType): DraftType {
  const base = baseOf(type);
  return {
    name: type.name,
    declaration: base.name.replace(/^[^[]+/, (name) => PLAIN_TYPES.get(name) ?? name),
    isText: base.isText === true,
    isDefault: type.name === "text",
  };
}

async function listColumns(
  types: ParameterTypes,
  statement: Token[],
): ReturnType<DraftAnalysis["listColumns"]> {
  try {
    const { tree, columns } = await types.database.describe(types.render(statement).text);
    const [query] = parseQueries(tree).map(bindTree);
    const outputs = query ? outputsOf(query) : [];
    return columns.map(({ name }, index) => {
      const entry = entryOf(query, outputs[index]?.int("varno") ?? 0);
      return { name, table: entry?.child("eref")?.text("aliasname") };
    });
  } catch (error) {
    if (error instanceof DatabaseError) return [];
    throw error;
  }
}

export async function analyseDraft(
  session: AnalysisSession,
  variants: Variant[],
  variables: Variables,
): Promise<DraftAnalysis> {
  const { catalog } = session;
  const { types, analysed } = await analyseVariants(session, variants, variables);
  const uses = analysed.flat().flatMap((statement) => listUses(catalog, statement));
  const lastStatements = analysed.map((statements) => statements.at(-1));
  return {
    columnNames: lastStatements.map((last) =>
      (last?.columns ?? []).map(({ name }) => (name === UNNAMED ? undefined : name)),
    ),
    findType(variable) {
      const type = types.findType(variable);
      return type && toDraftType(type);
    },
    findStoredColumns: (name) =>
      uses.flatMap(({ variable, use }) =>
        variable === name && use.kind === "stored" && !use.unnested
          ? [{ column: use.column, notNull: use.notNull }]
          : [],
      ),
    mayReadSeveralRows: () =>
      lastStatements
        .map((last) => last?.queries ?? [])
        .some(
          (queries) => !givesOneRow(catalog, queries[0]) && !findEffects(catalog, queries).writes,
        ),
    listColumns: (statement) => listColumns(types, statement),
  };
}
