import { parseIsolation, parseRowRange, parseTimeout } from "../../../language/built-in-scopes.ts";
import type { Statement } from "../../../language/statements.ts";
import { forksOf, type Template } from "../../../language/template.ts";
import { isSignificant, keyword } from "../../../language/tokens.ts";
import type { Variant } from "../../../language/variants.ts";
import { type CompiledQuery, has } from "../../../model/compiled-query.ts";
import type {
  PlannedColumn,
  PlannedSlot,
  PlannedStatement,
  ServerPlan,
  TextType,
} from "../../../model/server-plan.ts";
import {
  type Entry,
  isStepReference,
  scopeLines,
  splitScopeLine,
} from "../../../model/whitelist/entry.ts";
import { compact, objectOf } from "../../../shapes/shape.ts";
import type { Describer } from "../describer.ts";
import { nameColumns } from "../dialect/column-names.ts";
import { mapPlaceholders } from "../dialect/render.ts";
import { baseOf, type PgType } from "../values/types.ts";
import type { Catalog } from "./catalog.ts";
import { selectingFrom } from "./rewrap.ts";
import type { AnalysedStatement } from "./statements.ts";
import { COMMAND, type TreeNode } from "./tree/node.ts";

/** Every driver returns these as they are. Cast to text, bpchar, inet and xml would change. */
const LEFT_ALONE = /^(bool|int[24]|text|varchar|bpchar|name|uuid|inet|xml)$/;
/** Every driver sends a string for these as it is. JSON is cast from text already. */
const TAKES_TEXT = /^(int[248]|float[48]|numeric|text|varchar|bpchar|uuid|jsonb?)$/;

function textTypeOf(declared: PgType): TextType {
  const { builtIn, isText, delimiter, element, fields } = baseOf(declared);
  return compact({
    builtIn: isText ? undefined : builtIn,
    delimiter: delimiter === "," ? undefined : delimiter,
    element: element && textTypeOf(element),
    fields: fields?.map(({ name, type }) => ({ name, type: textTypeOf(type) })),
  });
}

/** The live table may have more columns than the schema files, or have them in another order. */
function expandsStar({ tokens }: Statement): boolean {
  const words = tokens.filter(isSignificant).map(keyword);
  return words.some(
    (word, index) => word === "table" || (word === "*" && words[index - 1] !== "("),
  );
}

class Planner {
  readonly results = new Map<string, number>();
  private readonly database: Describer;
  private readonly catalog: Catalog;
  private readonly entry: Entry;

  constructor(database: Describer, catalog: Catalog, entry: Entry) {
    this.database = database;
    this.catalog = catalog;
    this.entry = entry;
  }

  async variant(
    { statements }: Variant,
    analysed: AnalysedStatement[],
  ): Promise<PlannedStatement[]> {
    const { entry } = this;
    const slots = analysed.map(({ rendered }) =>
      rendered.slots.map((slot) => this.slot(slot, statements, analysed)),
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
        ? await this.reading(statement, one, guards)
        : {};
      const text = this.portableText(one);
      planned.push(
        compact({
          text,
          sent: sent === text ? undefined : sent,
          slots: slots[index] ?? [],
          result: isResult ? this.resultOf(one) : undefined,
          ...reading,
        }),
      );
    }
    return planned;
  }

  private slot(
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
      const { variable = "", field } = rendered.slots[index] ?? {};
      const type = this.entry.parameters?.[variable]?.type;
      return field || (type && !TAKES_TEXT.test(type)) ? `${placeholder}::text` : placeholder;
    });
  }

  /**
   * Drivers round timestamps, numbers and JSON as they parse them, so Postgres is asked for such
   * columns as text.
   */
  private async reading(
    statement: Statement,
    { rendered, columns, queries }: AnalysedStatement,
    guarded: boolean,
  ): Promise<Pick<PlannedStatement, "sent" | "raw" | "guarded">> {
    const wanted = columns.map(({ name, type }) => {
      const { builtIn = "", labels } = baseOf(this.catalog.types.get(type));
      return { name, asText: !labels && !LEFT_ALONE.test(builtIn) };
    });
    const casts = wanted.some(({ asText }) => asText);
    const needsGuard = guarded && !insertsOneRow(queries);
    if (!casts && !needsGuard && !expandsStar(statement)) return { guarded: guarded || undefined };
    const sent = selectingFrom(rendered.text, wanted, needsGuard);
    // CALL, EXPLAIN and a write to a table with rules cannot stand in a WITH.
    const isValid = await this.database.describe(sent).then(Boolean, () => false);
    return isValid ? { sent, guarded: guarded || undefined } : { raw: casts || undefined };
  }

  private resultOf({ result, columns }: AnalysedStatement): number {
    const planned = result()().map(({ key }, index): PlannedColumn => {
      const { nullable, count } = this.entry.columns?.find(({ name }) => name === key) ?? {};
      const type = textTypeOf(this.catalog.types.get(columns[index]?.type ?? 0));
      return compact({
        key,
        ...type,
        nullable: nullable || undefined,
        count: type.builtIn === "int8" ? count : undefined,
      });
    });
    const identity = JSON.stringify(planned);
    this.results.set(identity, this.results.get(identity) ?? this.results.size);
    return this.results.get(identity) as number;
  }
}

/** An INSERT of a single VALUES row has nothing to read from. */
function insertsOneRow([query, second]: TreeNode[]): boolean {
  if (second || query?.int("commandType") !== COMMAND.insert) return false;
  return query.child("jointree")?.list("fromlist").length === 0 && !query.flag("hasTargetSRFs");
}

/** The built-in scopes that are about the statement, and so apply without a request. */
function checksOf(entry: Entry): Pick<ServerPlan, "timeoutMs" | "isolation" | "expectRows"> {
  const uses = scopeLines(entry).map(splitScopeLine);
  const all = <Parsed>(scope: string, parse: (argument: string) => Parsed | undefined): Parsed[] =>
    uses.flatMap(({ name, argument }) => (name === scope ? (parse(argument) ?? []) : []));
  const [timeouts, ranges] = [all("timeout", parseTimeout), all("expectRows", parseRowRange)];
  const max = Math.min(...ranges.map((range) => range.max));
  const min = Math.max(...ranges.map((range) => range.min));
  return {
    timeoutMs: timeouts.length > 0 ? Math.min(...timeouts) : undefined,
    isolation: all("isolation", parseIsolation).sort().at(-1),
    expectRows:
      ranges.length > 0 ? compact({ min, max: Number.isFinite(max) ? max : undefined }) : undefined,
  };
}

export async function planForServer(
  { database, catalog }: { database: Describer; catalog: Catalog },
  { entry, variables }: CompiledQuery,
  template: Template,
  variants: Variant[],
  analysed: AnalysedStatement[][],
): Promise<ServerPlan> {
  const planner = new Planner(database, catalog, entry);
  const planned: ServerPlan["variants"] = {};
  for (const [index, variant] of variants.entries())
    planned[variant.key] = await planner.variant(variant, analysed[index] ?? []);
  return compact({
    name: entry.name,
    returns:
      (["one", "stream", "exec", "execresult"] as const).find((modifier) => has(entry, modifier)) ??
      "many",
    pluck: has(entry, "pluck") || undefined,
    groups: has(entry, "nested") ? (entry.groups ?? []) : undefined,
    writes: entry.kind === "read" ? undefined : (entry.writes ?? []),
    ...checksOf(entry),
    variables: objectOf(variables.map(({ name, shape, optional }) => [name, shape, optional])),
    defaults: Object.fromEntries(
      variables.flatMap((one) => (one.default === undefined ? [] : [[one.name, one.default]])),
    ),
    forks: forksOf(template),
    variants: planned,
    results: [...planner.results.keys()].map((columns) => JSON.parse(columns)),
  });
}
