import { expandsStar, ResultLists } from "../../../database/analysis/server-plan.ts";
import type { Statement } from "../../../language/statements.ts";
import type { Variant } from "../../../language/variants.ts";
import { has } from "../../../model/compiled-query.ts";
import type {
  PlannedColumn,
  PlannedSlot,
  PlannedStatement,
  ServerPlan,
  TextType,
} from "../../../model/server-plan.ts";
import { type Entry, isStepReference } from "../../../model/whitelist/entry.ts";
import { compact } from "../../../shapes/shape.ts";
import type { Describer } from "../describer.ts";
import { nameColumns } from "../dialect/column-names.ts";
import { mapPlaceholders } from "../dialect/render.ts";
import { baseOf, type PgType } from "../values/types.ts";
import type { Catalog } from "./catalog.ts";
import { selectingFrom } from "./rewrap.ts";
import type { AnalysisSession } from "./session.ts";
import type { AnalysedStatement } from "./statements.ts";
import { COMMAND, type TreeNode } from "./tree/node.ts";

/** Every driver returns these as they are. Cast to text, bpchar, inet and xml would change. */
const LEFT_ALONE = /^(bool|int[24]|text|varchar|bpchar|name|uuid|inet|xml)$/;
/** Every driver sends a string for these as it is. JSON is cast from text already. */
const TAKES_TEXT = /^(int[248]|float[48]|numeric|text|varchar|bpchar|uuid|jsonb?)$/;

function toTextType(declared: PgType): TextType {
  const { builtIn, isText, delimiter, element, fields } = baseOf(declared);
  return compact({
    builtIn: isText ? undefined : builtIn,
    delimiter: delimiter === "," ? undefined : delimiter,
    element: element && toTextType(element),
    fields: fields?.map(({ name, type }) => ({ name, type: toTextType(type) })),
  });
}

class Planner {
  readonly results = new ResultLists();
  private readonly database: Describer;
  private readonly catalog: Catalog;
  private readonly entry: Entry;

  constructor(database: Describer, catalog: Catalog, entry: Entry) {
    this.database = database;
    this.catalog = catalog;
    this.entry = entry;
  }

  async planVariant(
    { statements }: Variant,
    analysed: AnalysedStatement[],
  ): Promise<PlannedStatement[]> {
    const { entry } = this;
    const slots = analysed.map(({ rendered }) =>
      rendered.slots.map((slot) => this.planSlot(slot, statements, analysed)),
    );
    const planned: PlannedStatement[] = [];
    for (const [index, statement] of statements.entries()) {
      const one = analysed[index] as AnalysedStatement;
      const isResult =
        index === statements.length - 1 && !has(entry, "exec") && !has(entry, "execresult");
      const isRead =
        isResult || slots.flat().some((slot) => "step" in slot && slot.statement === index);
      const guards =
        statements.length === 1 &&
        entry.kind !== "read" &&
        has(entry, "one") &&
        !has(entry, "nested");
      const { sent = one.rendered.text, ...reading } = isRead
        ? await this.planReading(statement, one, guards)
        : {};
      const text = this.portableText(one);
      planned.push(
        compact({
          text,
          sent: sent === text ? undefined : sent,
          slots: slots[index] ?? [],
          result: isResult ? this.addResult(one) : undefined,
          ...reading,
        }),
      );
    }
    return planned;
  }

  private planSlot(
    { variable, field }: { variable: string; field?: string },
    statements: Statement[],
    analysed: AnalysedStatement[],
  ): PlannedSlot {
    if (!isStepReference(variable)) {
      const delimiter = this.entry.parameters?.[variable]?.type === "box[]" ? ";" : undefined;
      return compact({ variable, field, delimiter });
    }
    const [step = "", key] = variable.split(".");
    const statement = statements.findIndex((one) => one.step?.name === step);
    const names = analysed[statement]?.columns.map(({ name }) => name) ?? [];
    const index = nameColumns(statements[statement]?.tokens ?? [], names).findIndex(
      (one) => one.key === key,
    );
    return { step, column: names[index] ?? "", statement, index };
  }

  private portableText({ rendered }: AnalysedStatement): string {
    return mapPlaceholders(rendered.text, (placeholder, index) => {
      const { variable = "", field, type: ownType } = rendered.slots[index] ?? {};
      const type = ownType ?? this.entry.parameters?.[variable]?.type;
      return field || (type && !TAKES_TEXT.test(type)) ? `${placeholder}::text` : placeholder;
    });
  }

  /**
   * Drivers round timestamps, numbers and JSON as they parse them, so Postgres is asked for such
   * columns as text.
   */
  private async planReading(
    statement: Statement,
    { rendered, columns, queries }: AnalysedStatement,
    guarded: boolean,
  ): Promise<Pick<PlannedStatement, "sent" | "raw" | "guarded">> {
    const wanted = columns.map(({ name, type }) => {
      const { builtIn = "", labels } = baseOf(this.catalog.types.get(type));
      return { name, asText: !labels && !LEFT_ALONE.test(builtIn) };
    });
    const casts = wanted.some(({ asText }) => asText);
    const { certainRow } = this.entry;
    const needsGuard = guarded && (certainRow || !insertsOneRow(queries));
    if (!casts && !needsGuard && !expandsStar(statement)) return { guarded: guarded || undefined };
    const guard = certainRow ? "exactlyOne" : "atMostOne";
    const sent = selectingFrom(rendered.text, wanted, needsGuard ? guard : undefined);
    // CALL, EXPLAIN and a write to a table with rules cannot stand in a WITH.
    const isValid = await this.database.describe(sent).then(Boolean, () => false);
    return isValid ? { sent, guarded: guarded || undefined } : { raw: casts || undefined };
  }

  /** Returns the position of a statement's columns in `results`. */
  private addResult({ inferColumns, columns }: AnalysedStatement): number {
    const planned = inferColumns().map(({ key }, index): PlannedColumn => {
      const { nullable, count } = this.entry.columns?.find(({ name }) => name === key) ?? {};
      const type = toTextType(this.catalog.types.get(columns[index]?.type ?? 0));
      return compact({
        key,
        ...type,
        nullable: nullable || undefined,
        count: type.builtIn === "int8" ? count : undefined,
      });
    });
    return this.results.add(planned);
  }
}

/** An INSERT of a single VALUES row has nothing to read from. */
function insertsOneRow([query, second]: TreeNode[]): boolean {
  if (second || query?.int("commandType") !== COMMAND.insert) return false;
  return query.child("jointree")?.list("fromlist").length === 0 && !query.flag("hasTargetSRFs");
}

/** The SQL that the functions generated for a `:server` query send, and how they read its rows. */
export async function planStatements(
  { database, catalog }: AnalysisSession,
  entry: Entry,
  variants: Variant[],
  analysed: AnalysedStatement[][],
): Promise<Pick<ServerPlan, "variants" | "results">> {
  const planner = new Planner(database, catalog, entry);
  const planned: ServerPlan["variants"] = {};
  for (const [index, variant] of variants.entries())
    planned[variant.key] = await planner.planVariant(variant, analysed[index] ?? []);
  return { variants: planned, results: planner.results.all };
}
