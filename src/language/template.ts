import { fail } from "../base/diagnostics.ts";
import {
  type Condition,
  holds,
  readDirective,
  type VariableState,
  variablesIn,
} from "./conditions.ts";
import type { Dialect } from "./dialect.ts";
import { numberOccurrences } from "./occurrences.ts";
import { synthesize, type Token, variableName } from "./tokens.ts";
import type { Choice } from "./type-syntax.ts";

interface Branch {
  condition?: Condition;
  parts: Part[];
}

/** An `if`, as it marks both ends of the branch that was picked. */
export interface Edge extends Token {
  /** True on the one that marks the end. */
  isEnd?: boolean;
  /** Some branch has a provided variable in its condition or its text. */
  mentionsProvided?: boolean;
  /**
   * It gives its text only if a provided variable that the text uses has a value, as in
   * `if viewer … {viewer}`.
   */
  needsIdentity?: boolean;
}

interface Conditional {
  kind: "conditional";
  opening: Edge;
  branches: Branch[];
}

export type Part = Token | Conditional;

/**
 * A query's body with its fragments expanded, from which one variant is picked for each request.
 */
export interface Template {
  tokens: Token[];
  parts: Part[];
  /** The closed list of each `identifier(…)` and `direction` variable. */
  choices: Map<string, Choice[]>;
  dynamic: boolean;
  dialect: Dialect;
}

/** What one request, or one case at generate time, picks from a template. */
export interface Selection {
  /** Equal keys give equal tokens. */
  key: string;
  /**
   * A `directive` token is left wherever a condition began or ended, to show where tidying may act.
   */
  tokens: Edge[];
}

const MAX_NESTING = 64;

function nest(tokens: Token[]): Part[] {
  const root: Part[] = [];
  const open: Conditional[] = [];
  const current = (): Part[] => open.at(-1)?.branches.at(-1)?.parts ?? root;
  for (const token of tokens) {
    if (token.kind !== "directive") {
      current().push(token);
      continue;
    }
    const directive = readDirective(token);
    const condition = "condition" in directive ? directive.condition : undefined;
    const innermost = open.at(-1);
    if (directive.kind === "if") {
      const conditional: Conditional = {
        kind: "conditional",
        opening: token,
        branches: [{ condition, parts: [] }],
      };
      current().push(conditional);
      open.push(conditional);
      if (open.length > MAX_NESTING) {
        fail(
          token,
          "bad-condition",
          `Conditions nest at most ${MAX_NESTING} deep.`,
          "Join some of them with &&.",
        );
      }
    } else if (!innermost) {
      fail(
        token,
        "bad-condition",
        `This ${directive.kind} has no if.`,
        "Open it with /*# if variable */.",
      );
    } else if (directive.kind === "end") {
      open.pop();
    } else if (!innermost.branches.at(-1)?.condition) {
      fail(
        token,
        "bad-condition",
        `This ${directive.kind} comes after the else.`,
        "The else is the last branch.",
      );
    } else {
      innermost.branches.push({ condition, parts: [] });
    }
  }
  const unclosed = open.at(-1);
  if (unclosed)
    fail(unclosed.opening, "bad-condition", "This if is never ended.", "Close it with /*# end */.");
  return root;
}

/**
 * Notes on each conditional how it depends on provided variables, and returns the variables that
 * the parts mention.
 */
function markGuards(parts: Part[], isProvided: (name: string) => boolean): string[] {
  return parts.flatMap((part) => {
    if (part.kind !== "conditional") return part.kind === "variable" ? [variableName(part)] : [];
    const tested = part.branches.flatMap(({ condition }) =>
      condition ? variablesIn(condition) : [],
    );
    const used = part.branches.flatMap((branch) => markGuards(branch.parts, isProvided));
    const isSkippedWithout = (name: string): boolean =>
      part.branches.every(({ condition }) => condition && needsValue(condition, name));
    part.opening = {
      ...part.opening,
      mentionsProvided: [...tested, ...used].some(isProvided),
      needsIdentity: used.some((name) => isProvided(name) && isSkippedWithout(name)),
    };
    return [...tested, ...used];
  });
}

/** Whether a condition tests one variable alone, and fails where that is null. */
function needsValue(condition: Condition, name: string): boolean {
  const isAlone = variablesIn(condition).every((other) => other === name);
  return isAlone && !holds(condition, () => ({ given: false, value: null }));
}

/** What a template needs to know of a variable. */
type TemplateVariable = { choices?: Choice[]; provided?: boolean };

/** Throws a `Problem` unless the conditions are well formed and each `if` has its `end`. */
export function checkConditions(tokens: Token[]): void {
  nest(tokens);
}

export function buildTemplate(
  body: Token[],
  dialect: Dialect,
  variables: ReadonlyMap<string, TemplateVariable> = new Map(),
): Template {
  const tokens = numberOccurrences(body);
  const choices = new Map(
    [...variables].flatMap(([name, one]) => (one.choices ? [[name, one.choices]] : [])),
  );
  const picks = (token: Token): boolean =>
    token.kind === "variable" && choices.has(variableName(token));
  const dynamic = tokens.some((token) => token.kind === "directive" || picks(token));
  const parts = nest(tokens);
  if (dynamic) markGuards(parts, (name) => variables.get(name)?.provided === true);
  return { tokens, parts, choices, dynamic, dialect };
}

export function select(
  template: Template,
  stateOf: (variable: string) => VariableState,
): Selection {
  const picks: number[] = [];
  const tokens: Edge[] = [];
  const visit = (part: Part): void => {
    if (part.kind === "conditional") {
      const index = part.branches.findIndex(
        ({ condition }) => !condition || holds(condition, stateOf),
      );
      picks.push(index);
      tokens.push(part.opening);
      part.branches[index]?.parts.forEach(visit);
      tokens.push({ ...part.opening, isEnd: true });
      return;
    }
    const choices = part.kind === "variable" ? template.choices.get(variableName(part)) : undefined;
    if (!choices) {
      tokens.push(part);
      return;
    }
    const { value } = stateOf(variableName(part));
    const index = choices.findIndex((choice) => choice.value === value);
    picks.push(index);
    tokens.push(...chosenTokens(part, choices[index], template.dialect));
  };
  template.parts.forEach(visit);
  return { key: picks.join(), tokens };
}

/**
 * A template without its SQL. The branches and values that its forks pick, in order, are a
 * selection's key.
 */
export type Fork =
  { branches: { condition?: Condition; forks: Fork[] }[] } | { variable: string; values: string[] };

export function listForks(template: Template, parts: Part[] = template.parts): Fork[] {
  return parts.flatMap((part): Fork[] => {
    if (part.kind === "conditional")
      return [
        {
          branches: part.branches.map(({ condition, parts: own }) => ({
            condition,
            forks: listForks(template, own),
          })),
        },
      ];
    const choices = part.kind === "variable" ? template.choices.get(variableName(part)) : undefined;
    return choices
      ? [{ variable: variableName(part), values: choices.map(({ value }) => value) }]
      : [];
  });
}

function chosenTokens(variable: Token, choice: Choice | undefined, dialect: Dialect): Token[] {
  const name = variableName(variable);
  if (choice) return synthesize(choice.sql, variable, dialect);
  const hint = `Give it a default, or use it only inside /*# if ${name} */.`;
  return fail(
    variable,
    "optional-choice",
    `{${name}} picks part of the SQL, so it cannot be null here.`,
    hint,
  );
}

/** The name in a `-- step: name` marker. */
export function stepName(marker: Token): string {
  const name = /^--\s*step\s*:\s*([\p{L}_][\p{L}\p{N}_]*)\s*$/iu.exec(marker.text)?.[1];
  return (
    name ?? fail(marker, "bad-step", "A step needs a plain name.", "Write it as: -- step: order")
  );
}
