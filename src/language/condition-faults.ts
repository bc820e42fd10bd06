import type { Span } from "../base/source-file.ts";
import { listTests } from "./conditions.ts";
import type { Edge } from "./template.ts";
import { CLOSERS, tidy } from "./tidy.ts";
import { depthChange, isSignificant, keyword, type Token, variableName } from "./tokens.ts";
import type { Variant } from "./variants.ts";

/** A condition that makes its query mean something else than it seems to. */
export interface ConditionFault {
  code: "loose-or" | "empty-group";
  at: Span;
  message: string;
  hint: string;
}

/** The text that one `if` has put into a variant. */
interface Branch {
  edge: Edge;
  /** Indexes of its first and last token. */
  first: number;
  last: number;
}

/**
 * Text in which AND and OR bind against each other: a clause, a list item or what stands in
 * parentheses.
 */
interface Run {
  /** Indexes of its tokens, without those in brackets or CASE inside it. */
  members: number[];
  start: number;
  isParenthesized: boolean;
}

const ENDS_RUN = new Set([...CLOSERS, ",", "select", "set", "else"]);

function readBranches(selected: Edge[]): { tokens: Token[]; branches: Branch[] } {
  const tidied = tidy(selected).tokens;
  const tokens: Token[] = [];
  const branches: Branch[] = [];
  const open: number[] = [];
  for (const [index, edge] of selected.entries()) {
    const token = tidied[index];
    if (token && isSignificant(token)) tokens.push(token);
    if (edge.kind !== "directive") continue;
    if (edge.isEnd) branches.push({ edge, first: open.pop() ?? 0, last: tokens.length - 1 });
    else open.push(tokens.length);
  }
  return { tokens, branches };
}

/** The run that each token is in. The AND of a BETWEEN is in none. */
function readRuns(tokens: Token[]): Map<number, Run> {
  const runs = new Map<number, Run>();
  const open: Run[] = [{ members: [], start: 0, isParenthesized: false }];
  const awaitingAnd = new Set<Run>();
  for (const [index, token] of tokens.entries()) {
    const before = keyword(tokens[index - 1]);
    // In `t.end` and `IS DISTINCT FROM`, the word does not have its usual meaning.
    const isPlainWord = before === "." || (before === "distinct" && keyword(token) === "from");
    const word = isPlainWord ? "" : keyword(token);
    const closes = depthChange(token) < 0 || word === "end";
    if (closes && open.length > 1) open.pop();
    const run = open.at(-1) as Run;
    if (!closes && ENDS_RUN.has(word)) {
      open[open.length - 1] = { members: [], start: index + 1, isParenthesized: false };
    } else if (word === "and" && awaitingAnd.has(run)) {
      awaitingAnd.delete(run);
    } else {
      run.members.push(index);
      runs.set(index, run);
    }
    if (word === "between") awaitingAnd.add(run);
    if (depthChange(token) > 0 || word === "case")
      open.push({ members: [], start: index + 1, isParenthesized: true });
  }
  return runs;
}

/** The ORs in conditions' text that let rows past a filter outside that text. */
function findLooseOrs(selected: Edge[], isProvided: (name: string) => boolean): Token[] {
  const { tokens, branches } = readBranches(selected);
  const runs = readRuns(tokens);
  const wordIn = (run: Run, index: number): string =>
    runs.get(index) === run ? keyword(tokens[index]) : "";
  const usesProvided = (start: number, end: number): boolean =>
    tokens
      .slice(start, end)
      .some((token) => token.kind === "variable" && isProvided(variableName(token)));
  const isInsideOneBranch = (index: number): boolean =>
    branches.some(({ first, last }) => first < index && index < last);

  const isLoose = (index: number, run: Run, { edge, first, last }: Branch): boolean => {
    const hasAndBefore = wordIn(run, first) === "and" || /^(and|not)$/.test(wordIn(run, first - 1));
    const hasAndAfter = wordIn(run, last) === "and" || wordIn(run, last + 1) === "and";
    // With the branch in square brackets: `mine [AND a OR b]`, or `[a OR b AND] mine`.
    if (hasAndBefore && wordIn(run, first) !== "or") return true;
    if (hasAndAfter && wordIn(run, last) !== "or") return true;

    // An OR at the branch's edge makes the branch an alternative to all the rest of the run.
    // Parentheses around the run show that this is meant.
    const isAtEdge = index === first || index === last;
    if (!isAtEdge || run.isParenthesized) return false;
    // `mine AND a [OR b]`
    const others = run.members.filter((at) => at < first || at > last);
    if (others.some((at) => wordIn(run, at) === "and" && !isInsideOneBranch(at))) return true;
    // `owner = {userId} [OR b]`, where the caller alone decides whether the branch is there.
    const isCallersChoice =
      listTests(edge).every((test) => !isProvided(test.variable)) && !usesProvided(first, last + 1);
    return isCallersChoice && usesProvided(run.start, (run.members.at(-1) ?? 0) + 1);
  };

  return tokens.filter((token, index) => {
    const run = keyword(token) === "or" && runs.get(index);
    return (
      run &&
      branches.some(
        (branch) => branch.first <= index && index <= branch.last && isLoose(index, run, branch),
      )
    );
  });
}

/** Each fault once, with the first variant that has it. */
export function findConditionFaults(
  variants: Variant[],
  isProvided: (name: string) => boolean,
): ConditionFault[] {
  const faults = variants.flatMap(({ selection: { tokens }, when }): ConditionFault[] => {
    if (!tokens.some((token) => token.kind === "directive")) return [];
    const looseOrs = findLooseOrs(tokens, isProvided).map((at) => ({
      code: "loose-or" as const,
      at,
      message: `When ${when}, this OR lets rows past a filter outside its condition.`,
      hint: "Put parentheses around the OR and both its sides.",
    }));
    const emptyGuards = tidy(tokens).emptyGuards.map((at) => ({
      code: "empty-group" as const,
      at,
      message: `When ${when}, this filter on a provided variable is empty, so it matches no row.`,
      hint: "Say what it should be then, with /*# else */ false or /*# else */ true.",
    }));
    return [...looseOrs, ...emptyGuards];
  });
  const places = Map.groupBy(faults, ({ code, at }) => `${code} ${at.source.path} ${at.start}`);
  return [...places.values()].flatMap((alike) => alike.slice(0, 1));
}
