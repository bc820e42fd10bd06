import { fail } from "../base/diagnostics.ts";
import type { Span } from "../base/source-file.ts";
import { holds, listTests, sameValue, type Test, type VariableState } from "./conditions.ts";
import type { Literal } from "./reader.ts";
import { type Statement, splitStatements } from "./statements.ts";
import { type Selection, select, type Template } from "./template.ts";
import { tidy } from "./tidy.ts";
import { findWritesInText, type Write } from "./writes.ts";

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
  /** The key of the selections that give this variant. */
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
export function buildStatements(selection: Selection): Statement[] | undefined {
  const hasConditions = selection.tokens.some((token) => token.kind === "directive");
  const tokens = hasConditions ? tidy(selection.tokens).tokens : selection.tokens;
  return hasConditions && findWritesInText(tokens).some((write) => write.empty)
    ? undefined
    : splitStatements(tokens);
}

/**
 * The values of a variable that are worth trying: those that a test singles out, and one for all
 * the rest. A variable that picks SQL, such as an `identifier(…)`, needs every value.
 */
function listValues({ values }: Domain, tests: Test[], picksSql: boolean): unknown[] {
  const literals = tests.flatMap((test) =>
    test.kind === "equals" && test.literal !== null ? [test.literal] : [],
  );
  if (!values) return [ANY_OTHER_VALUE, ...literals, false];
  if (picksSql) return values;
  const isSingledOut = (value: Literal): boolean =>
    value === false || literals.some((literal) => sameValue(value, literal));
  const others = values.filter((value) => !isSingledOut(value));
  return [...others.slice(0, 1), ...values.filter(isSingledOut)];
}

/** One state for each class of values that the template can tell apart. */
function listStates(domain: Domain, tests: Test[], picksSql: boolean): VariableState[] {
  const states = listValues(domain, tests, picksSql).map((value) => ({ given: true, value }));
  if (domain.nullable) states.push({ given: true, value: null });
  if (domain.mayBeOmitted) states.push({ given: false, value: domain.default ?? null });

  const outcomes = (state: VariableState): string =>
    JSON.stringify([picksSql && state.value, tests.map((test) => holds(test, () => state))]);
  // A class that holds null is represented by it, or a variant's `notNull` would promise too much.
  return [...Map.groupBy(states, outcomes).values()].flatMap(
    (alike) => alike.find((state) => state.value === null) ?? alike.slice(0, 1),
  );
}

function describeCase(assigned: Map<string, VariableState>): string {
  const describe = ([name, { given, value }]: [string, VariableState]): string => {
    if (!given) return `${name} is left out`;
    return value === ANY_OTHER_VALUE ? `${name} is set` : `${name} is ${JSON.stringify(value)}`;
  };
  return [...assigned].map(describe).join(", ");
}

/**
 * Refuses a variant in which an UPDATE or DELETE has lost its WHERE to conditions, as in
 * `DELETE FROM notes WHERE` followed only by `if id … end`.
 */
function requireFilters(template: Template, selection: Selection, when: string): void {
  const written = findWritesInText(template.tokens);
  const selected = findWritesInText(selection.tokens);
  for (const write of findWritesInText(tidy(selection.tokens, { keepsGuards: false }).tokens)) {
    const isSame = ({ verb }: Write): boolean =>
      verb.source === write.verb.source && verb.start === write.verb.start;
    const hadFilter = [...written, ...selected].some((other) => isSame(other) && other.filtered);
    const lostOwn = hadFilter && !write.filtered;
    // A subquery may be left out whole, so only those that this variant selected are counted.
    const lostInner = write.innerFilters < (selected.find(isSame)?.innerFilters ?? 0);
    if (!lostOwn && !lostInner) continue;
    const lost = lostOwn ? "its WHERE" : "its WHERE in a subquery";
    const message = `This ${write.verb.text.toUpperCase()} loses ${lost} when ${when}, and would touch every row.`;
    const hint = "Keep one filter outside the conditions, or add /*# else */ false.";
    fail(write.verb, "unfiltered-write", message, hint);
  }
}

function tooMany(at: Span): never {
  const hint =
    "Each independent condition doubles the count, and each identifier(…) multiplies it. Write plain filters as " +
    "({x} IS NULL OR column = {x}), shorten the lists, or split the query in two.";
  fail(at, "too-many-variants", `This query has more than ${MAX_VARIANTS} variants.`, hint);
}

/** The state of each variable that a selection has looked at. */
type Case = Map<string, VariableState>;

/**
 * Makes the template's selection for every case. A variable is varied only once a selection asks
 * for it, so one that is tested inside a branch costs nothing in the cases that skip the branch.
 */
function* selectEveryCase(
  template: Template,
  findDomain: (name: string) => Domain,
  at: Span,
): Generator<[Case, Selection]> {
  const directives = template.tokens.filter((token) => token.kind === "directive");
  const tests = Map.groupBy(directives.flatMap(listTests), (test) => test.variable);
  const pending: Case[] = [new Map()];
  for (let tried = 0; pending.length > 0; tried++) {
    if (tried === MAX_CASES) tooMany(at);
    const current = pending.pop() as Case;
    // A new variable takes its first state in this case, and starts a further case for each other.
    const vary = (name: string): VariableState => {
      const states = listStates(
        findDomain(name),
        tests.get(name) ?? [],
        template.choices.has(name),
      );
      const [first = { given: false, value: null }, ...others] = states;
      for (const other of others.reverse()) pending.push(new Map(current).set(name, other));
      current.set(name, first);
      return first;
    };
    yield [current, select(template, (name) => current.get(name) ?? vary(name))];
  }
}

/** Lists every SQL text that any valid variables can select. */
export function listVariants(
  template: Template,
  findDomain: (name: string) => Domain,
  at: Span,
): Variant[] {
  /** By key. An UPDATE with nothing to set has undefined. */
  const variants = new Map<string, Variant | undefined>();
  for (const [states, selection] of selectEveryCase(template, findDomain, at)) {
    const { key } = selection;
    const notNull = new Set([...states.keys()].filter((name) => states.get(name)?.value !== null));
    if (variants.has(key)) {
      const known = variants.get(key);
      if (known) known.notNull = known.notNull.intersection(notNull);
      continue;
    }
    const statements = buildStatements(selection);
    const when = describeCase(states);
    if (statements && template.dynamic) requireFilters(template, selection, when);
    variants.set(key, statements && { key, selection, statements, notNull, when });
    if (variants.size > MAX_VARIANTS) tooMany(at);
  }
  return [...variants.values()].filter((variant) => variant !== undefined);
}
