import { fail } from "../base/diagnostics.ts";
import type { Span } from "../base/source-file.ts";
import { holds, sameValue, type Test, testsOf, type VariableState } from "./conditions.ts";
import type { Literal } from "./reader.ts";
import { type Statement, splitStatements } from "./statements.ts";
import { type Selection, select, type Template } from "./template.ts";
import { tidy } from "./tidy.ts";
import { type Write, writesIn } from "./writes.ts";

export const MAX_VARIANTS = 256;
const MAX_CASES = 65_536;

/** The values that validation lets a variable have. */
export interface Domain {
  nullable: boolean;
  mayBeOmitted: boolean;
  default?: unknown;
  /** Every possible value, where they can be listed. */
  values?: Literal[];
}

export interface Variant {
  /** That of the selections that give it. */
  key: string;
  selection: Selection;
  statements: Statement[];
  /** Variables that are not null whenever this variant runs, thanks to its conditions. */
  notNull: Set<string>;
  /** One way to reach it, for error messages; "" in a query with no dynamic parts. */
  when: string;
}

const ANY_OTHER_VALUE = Symbol("any other value");

/** The statements of a selection, or undefined if it is an UPDATE with nothing left to set. */
export function statementsOf(selection: Selection): Statement[] | undefined {
  const hasConditions = selection.tokens.some((token) => token.kind === "directive");
  const tokens = hasConditions ? tidy(selection.tokens).tokens : selection.tokens;
  return hasConditions && writesIn(tokens).some((write) => write.empty)
    ? undefined
    : splitStatements(tokens);
}

/** One state for each class of values that the template can tell apart. */
function statesOf(domain: Domain, tests: Test[], picksSql: boolean): VariableState[] {
  const literals = tests.flatMap((test) =>
    test.kind === "equals" && test.literal !== null ? [test.literal] : [],
  );
  const singledOut = (value: Literal): boolean =>
    value === false || literals.some((one) => sameValue(value, one));
  const listed = domain.values;
  const values: unknown[] = !listed
    ? [ANY_OTHER_VALUE, ...literals, false]
    : picksSql
      ? listed
      : [...listed.filter((value) => !singledOut(value)).slice(0, 1), ...listed.filter(singledOut)];
  const states = [...values, ...(domain.nullable ? [null] : [])].map((value) => ({
    given: true,
    value,
  }));
  if (domain.mayBeOmitted) states.push({ given: false, value: domain.default ?? null });
  return distinct(states, tests, picksSql);
}

function describeCase(assigned: Map<string, VariableState>): string {
  const describe = ([name, { given, value }]: [string, VariableState]): string => {
    if (!given) return `${name} is left out`;
    return value === ANY_OTHER_VALUE ? `${name} is set` : `${name} is ${JSON.stringify(value)}`;
  };
  return [...assigned].map(describe).join(", ");
}

/**
 * A subquery may be left out whole, so its filter is only compared with the text from before the
 * tidying.
 */
function requireFilters(template: Template, selection: Selection, when: string): void {
  const sameVerb =
    (write: Write) =>
    (other: Write): boolean =>
      other.verb.source === write.verb.source && other.verb.start === write.verb.start;
  const [written, selected] = [writesIn(template.tokens), writesIn(selection.tokens)];
  for (const write of writesIn(tidy(selection.tokens, { keepsGuards: false }).tokens)) {
    const lostOwn =
      !write.filtered &&
      [...written, ...selected].filter(sameVerb(write)).some(({ filtered }) => filtered);
    const lostInner = write.innerFilters < (selected.find(sameVerb(write))?.innerFilters ?? 0);
    if (!lostOwn && !lostInner) continue;
    const message = `This ${write.verb.text.toUpperCase()} loses its WHERE${lostOwn ? "" : " in a subquery"} when ${when}, and would touch every row.`;
    fail(
      write.verb,
      "unfiltered-write",
      message,
      "Keep one filter outside the conditions, or add /*# else */ false.",
    );
  }
}

function tooMany(at: Span): never {
  const hint =
    "Each independent condition doubles the count, and each identifier(…) multiplies it. Write plain filters as " +
    "({x} IS NULL OR column = {x}), shorten the lists, or split the query in two.";
  fail(at, "too-many-variants", `This query has more than ${MAX_VARIANTS} variants.`, hint);
}

/**
 * Lists every SQL text that any valid variables can select. A variable is varied only when a
 * selection asks for it.
 */
export function listVariants(
  template: Template,
  domainOf: (name: string) => Domain,
  at: Span,
): Variant[] {
  const tests = Map.groupBy(
    template.tokens.filter((token) => token.kind === "directive").flatMap(testsOf),
    (test) => test.variable,
  );
  const variants = new Map<string, Variant | undefined>();
  const cases = [new Map<string, VariableState>()];
  for (let assigned = cases.pop(), tried = 0; assigned; assigned = cases.pop()) {
    if (++tried > MAX_CASES) tooMany(at);
    const known = assigned;
    const selection = select(template, (name) => {
      const decided = known.get(name);
      if (decided) return decided;
      const states = statesOf(domainOf(name), tests.get(name) ?? [], template.choices.has(name));
      const [first = { given: false, value: null }, ...others] = states;
      for (const other of others.reverse()) cases.push(new Map(known).set(name, other));
      known.set(name, first);
      return first;
    });
    const notNull = new Set(
      [...known].flatMap(([name, state]) => (state.value === null ? [] : [name])),
    );
    const seen = variants.get(selection.key);
    if (seen) seen.notNull = seen.notNull.intersection(notNull);
    if (variants.has(selection.key)) continue;
    const statements = statementsOf(selection);
    const when = describeCase(known);
    if (statements && template.dynamic) requireFilters(template, selection, when);
    variants.set(
      selection.key,
      statements && { key: selection.key, selection, statements, notNull, when },
    );
    if (variants.size > MAX_VARIANTS) tooMany(at);
  }
  return [...variants.values()].filter((variant) => variant !== undefined);
}

/**
 * Drops states that no test tells apart from another, keeping the null one so that `notNull` stays
 * true.
 */
function distinct(states: VariableState[], tests: Test[], picksSql: boolean): VariableState[] {
  const signature = (state: VariableState): string =>
    JSON.stringify([picksSql && state.value, tests.map((test) => holds(test, () => state))]);
  const classes = Map.groupBy(states, signature);
  return [...classes.values()].flatMap(
    (alike) => alike.find((state) => state.value === null) ?? alike.slice(0, 1),
  );
}
