import { expandsStar, ResultLists } from "../../../database/analysis/server-plan.ts";
import type { Binding, Slot } from "../../../language/render.ts";
import { isSignificant, keyword } from "../../../language/tokens.ts";
import type { Variant } from "../../../language/variants.ts";
import { has } from "../../../model/compiled-query.ts";
import type {
  PlannedColumn,
  PlannedSlot,
  PlannedStatement,
  ServerPlan,
} from "../../../model/server-plan.ts";
import { type Entry, isStepReference } from "../../../model/whitelist/entry.ts";
import { compact } from "../../../shapes/shape.ts";
import { renderSql } from "../dialect/render.ts";
import { hideLimits } from "../driver/prepared.ts";
import type { SqliteCatalog } from "./catalog.ts";
import type { AnalysedStatement } from "./statements.ts";

const ROW_VERB = /^(with|insert|replace|update|delete)$/;

const findBinding = ({ parameters }: Entry, variable: string): Binding => {
  const { type, useTypes, fields, schema } = parameters?.[variable] ?? {};
  return { type, useTypes, fields, list: schema?.type === "array" && !schema.json };
};

function planSlot(entry: Entry, slot: Slot, statements: AnalysedStatement[]): PlannedSlot {
  const { variable } = slot;
  if (!isStepReference(variable)) {
    const { type, fields } = findBinding(entry, variable);
    return compact({ variable, type: slot.type ?? type, fields });
  }
  const [step = "", key] = variable.split(".");
  const statement = statements.findIndex((one) => one.step?.name === step);
  const { inferColumns, reportedNames } = statements[statement] as AnalysedStatement;
  const index = inferColumns().findIndex((column) => column.key === key);
  return { step, column: reportedNames[index] ?? "", statement, index };
}

/** SQLite's counters keep their old values after a statement that does not set them. */
function findEffect(
  catalog: SqliteCatalog,
  entry: Entry,
  { tree, tokens, effects }: AnalysedStatement,
): PlannedStatement["effect"] {
  const words = tokens.filter(isSignificant).map(keyword);
  if (effects.writes.size === 0 || !ROW_VERB.test(words[0] ?? "")) return undefined;
  if (!has(entry, "execresult")) return "changes";
  if (tree?.kind !== "write") return "mayInsert";
  const verbs = tree.clauses.map(({ verb }) => verb);
  if (!verbs.includes("insert")) return "changes";
  const table = catalog.findRow(tree.name);
  const hasRowid = table?.type === "table" && !/\bwithout\b/i.test(table.sql ?? "");
  return hasRowid && verbs.every((verb) => verb === "insert") ? "inserts" : "mayInsert";
}

function planColumns(entry: Entry, { inferColumns }: AnalysedStatement): PlannedColumn[] {
  return inferColumns().map(({ key, value }) => {
    const { type = "any", nullable } = entry.columns?.find(({ name }) => name === key) ?? {};
    // The entry lists the types of all the variants.
    const types = type.split(" | ");
    const builtIn = types.find((one) => one === value.type) ?? types[0];
    return compact({ key, builtIn, nullable: nullable || undefined });
  });
}

/** The SQL that the functions generated for a `:server` query send, and how they read its rows. */
export function planStatements(
  catalog: SqliteCatalog,
  entry: Entry,
  variants: Variant[],
  analysed: AnalysedStatement[][],
): Pick<ServerPlan, "variants" | "results"> {
  const results = new ResultLists();
  const givesRows = !has(entry, "exec") && !has(entry, "execresult");
  const planVariant = (statements: AnalysedStatement[]): PlannedStatement[] =>
    statements.map((statement, index) => {
      const { text, slots } = renderSql(statement.tokens, (name) => findBinding(entry, name));
      const sent = hideLimits(text);
      const isResult = givesRows && index === statements.length - 1;
      const isRead = isResult || statement.step !== undefined;
      return compact({
        text,
        sent: sent === text ? undefined : sent,
        slots: slots.map((slot) => planSlot(entry, slot, statements)),
        result: isResult ? results.add(planColumns(entry, statement)) : undefined,
        names: isRead && expandsStar(statement) ? statement.reportedNames : undefined,
        effect: findEffect(catalog, entry, statement),
      });
    });
  const planned = variants.map(({ key }, index) => [key, planVariant(analysed[index] ?? [])]);
  return { variants: Object.fromEntries(planned), results: results.all };
}
