import { relative } from "node:path";
import { fail, Problem } from "../base/diagnostics.ts";
import { didYouMean } from "../base/suggest.ts";
import { listTests, printDirective } from "./conditions.ts";
import { FILE_FIELDS, ownerOf } from "./file-type.ts";
import type { ScopeUse, VariableDeclaration } from "./header.ts";
import { printNullRule } from "./header.ts";
import type { QuerySyntax } from "./query-file.ts";
import { Reader } from "./reader.ts";
import { trimTokens } from "./statements.ts";
import { checkConditions } from "./template.ts";
import {
  isSignificant,
  keyword,
  separatorAt,
  type Token,
  topLevel,
  variableName,
} from "./tokens.ts";
import { mayBeFile, printType } from "./type-syntax.ts";

/** A query with every fragment pasted in, along with the fragments' variables and scopes. */
export interface Expansion extends Pick<QuerySyntax, "body" | "variables" | "scopes"> {
  /** The fragments that stand in `body` without parentheses, each before those inside it. */
  bareFragments?: Range[];
  /** Each fragment that is included, at any depth, with the tokens that it brings. */
  included?: { fragment: QuerySyntax; body: Token[] }[];
}

/** Indexes into a list of tokens. `end` is one past the last. */
export interface Range {
  start: number;
  end: number;
}

// Fragments that each include the one before twice grow exponentially.
const MAX_TOKENS = 200_000;
const MAX_DEPTH = 64;
const INCLUDE_HINT = "Write it as {> name}, or {> name(variable = other)} to bind its variables.";

const QUERY_STARTS = new Set(["select", "with", "values", "table"]);
const NOT_AN_EXPRESSION = new Set(
  `, ; where join as asc desc order group having limit offset on set returning
  union intersect except select insert update delete`.split(/\s+/),
);

function readInclude(token: Token): { name: string; bindings: Map<string, string> } {
  const reader = new Reader(
    token.source,
    token.start + token.text.indexOf(">") + 1,
    "bad-include",
    INCLUDE_HINT,
  );
  return reader.bracketed("}", () => {
    const name =
      reader.match(/[\p{L}\p{N}_][\p{L}\p{N}_.-]*/uy) ?? reader.unexpected("a fragment's name");
    const readBinding = (): [string, string] => {
      const own = reader.name() ?? reader.unexpected("one of the fragment's variables");
      reader.expect("=");
      const other = reader.name() ?? reader.unexpected("a variable");
      return [
        own,
        reader.take(".") ? `${other}.${reader.name() ?? reader.unexpected("a column")}` : other,
      ];
    };
    return { name, bindings: new Map(reader.take("(") ? reader.list(")", readBinding) : []) };
  });
}

/** Every variable that the tokens mention, with the place of each mention. */
export function variableUses(tokens: Token[]): { name: string; token: Token }[] {
  return tokens.flatMap((token) => {
    if (token.kind === "variable") return [{ name: variableName(token), token }];
    return token.kind === "directive"
      ? listTests(token).map((test) => ({ name: test.variable, token }))
      : [];
  });
}

function bind(
  body: Token[],
  bindings: Map<string, string>,
  include: Token,
  fragmentName: string,
  declared: VariableDeclaration[],
): Token[] {
  const used = new Set(variableUses(body).map((use) => use.name));
  // Binding a file binds its fields. `{order.id}` may be a step's column beside a variable `order`.
  const isFile = (name: string): boolean => {
    const declaration = declared.find((one) => one.name === name);
    if (declaration) return mayBeFile(declaration.type);
    return FILE_FIELDS.some((field) => used.has(`${name}.${field}`));
  };
  for (const name of bindings.keys()) {
    if (used.has(name) || isFile(name)) continue;
    const hint = didYouMean(name, used, "Bind only variables that the fragment uses.");
    fail(include, "bad-include", `The fragment "${fragmentName}" has no variable "${name}".`, hint);
  }
  const rename = (name: string): string => {
    const owner = ownerOf(name);
    const bound = owner === name || isFile(owner) ? bindings.get(owner) : undefined;
    return bound === undefined ? name : bound + name.slice(owner.length);
  };
  return body.map((token) => {
    if (token.kind === "variable") return { ...token, text: `{${rename(variableName(token))}}` };
    return token.kind === "directive" && bindings.size > 0
      ? { ...token, text: printDirective(token, rename) }
      : token;
  });
}

/**
 * The parentheses that the tokens alone call for. Hashes depend on them, so this must not change.
 * `groupFragments` asks the database about every fragment that gets none here.
 */
function needsParentheses(
  body: Token[],
  before: Token | undefined,
  after: Token | undefined,
): boolean {
  const [previous, next] = [keyword(before), keyword(after)];
  const outer = topLevel(body).filter((token) => token.kind !== "directive");
  const words = outer.map(keyword);
  if (!before || previous === ";" || before.kind === "step" || (previous === "(" && next === ")"))
    return false;
  if (QUERY_STARTS.has(words[0] ?? ""))
    return previous !== "(" || ["union", "intersect", "except"].includes(next);
  const joinsOn = (word: string | undefined): boolean => word === "and" || word === "or";
  // Text that brings its own connector, such as "AND a = b", continues what stands before it.
  const continues = joinsOn(words[0]) && !/^(where|having|on|when|and|or|not|\()$/.test(previous);
  if (continues || joinsOn(words.at(-1)) || words.some((word) => NOT_AN_EXPRESSION.has(word)))
    return false;
  if (words.some((word, index) => word === "from" && words[index - 1] !== "distinct")) return false;
  if (words.includes("or") || words.includes("and")) return previous !== "set" && previous !== ",";
  const besideOperator = before.kind === "operator" || after?.kind === "operator" || next === "::";
  return besideOperator && outer.some((token) => token.kind === "operator");
}

function mergeVariable(
  variables: VariableDeclaration[],
  added: VariableDeclaration,
  include: Token,
): void {
  const describe = (one: VariableDeclaration): string =>
    `${one.type ? printType(one.type) : one.optional ? "?" : "untyped"}${printNullRule(one)}${one.default ? ` = ${one.default.text}` : ""}`;
  const existing = variables.find((variable) => variable.name === added.name);
  if (!existing) variables.push(added);
  else if (describe(existing) !== describe(added)) {
    const message = `"${added.name}" is ${describe(added)} in this fragment, but ${describe(existing)} elsewhere.`;
    fail(
      include,
      "duplicate-variable",
      message,
      `Declare it alike, or bind it: {> …(${added.name} = other)}.`,
    );
  }
}

/** A query that includes nothing expands alike in every build. */
const selfContained = new WeakMap<QuerySyntax, Expansion>();

export class Fragments {
  private readonly byName = new Map<string, QuerySyntax[]>();
  private readonly expanded = new Map<QuerySyntax, Expansion>();

  constructor(fragments: QuerySyntax[]) {
    for (const [name, alike] of Map.groupBy(fragments, (fragment) => fragment.name))
      this.byName.set(name, alike);
  }

  /** A fragment in the includer's own file wins; any other must be the only one of its name. */
  private find(name: string, include: Token): QuerySyntax {
    const all = this.byName.get(name) ?? [];
    const [first, second] = all;
    const own = all.find((fragment) => fragment.span.source === include.source);
    if (!first) {
      const hint = didYouMean(
        name,
        this.byName.keys(),
        `Define it with: -- name: ${name} :fragment`,
      );
      return fail(include, "unknown-fragment", `There is no fragment "${name}".`, hint);
    }
    if (own || !second) return own ?? first;
    const files = all
      .map((fragment) => relative(process.cwd(), fragment.span.source.path))
      .join(" and ");
    return fail(
      include,
      "duplicate-name",
      `The fragment "${name}" is defined in ${files}.`,
      "Rename one of them.",
    );
  }

  expand(query: QuerySyntax, includers: QuerySyntax[] = []): Expansion {
    const cached = selfContained.get(query) ?? this.expanded.get(query);
    if (cached) return cached;
    // Conditions open and close within one fragment.
    checkConditions(query.body);
    const significant = query.body.filter(
      (token) => isSignificant(token) && token.kind !== "directive",
    );
    const positions = new Map(significant.map((token, index) => [token, index]));
    const result: Required<Expansion> = {
      body: [],
      variables: [...query.variables],
      scopes: [...query.scopes],
      bareFragments: [],
      included: [],
    };
    for (const token of query.body) {
      if (token.kind !== "include") {
        result.body.push(token.kind === "comment" ? { ...token, kind: "space", text: " " } : token);
        continue;
      }
      const index = positions.get(token) ?? 0;
      const { body, bareFragments } = this.include(token, result, [...includers, query]);
      const wrapped = needsParentheses(body, significant[index - 1], significant[index + 1]);
      const [opening, closing] = wrapped
        ? [[separatorAt("(", token)], [separatorAt(")", token)]]
        : paddingAround(token);
      const bare = wrapped ? bareFragments : [{ start: 0, end: body.length }, ...bareFragments];
      result.bareFragments = result.bareFragments.concat(
        shift(bare, result.body.length + opening.length),
      );
      result.body = result.body.concat(opening, body, closing);
      if (result.body.length > MAX_TOKENS) {
        fail(
          token,
          "too-large",
          "With its fragments, this query is too long.",
          "Include fewer or smaller fragments.",
        );
      }
    }
    const hasIncludes = query.body.some((token) => token.kind === "include");
    const cache = hasIncludes ? this.expanded : selfContained;
    cache.set(query, result);
    return result;
  }

  private include(
    token: Token,
    into: Required<Expansion>,
    includers: QuerySyntax[],
  ): { body: Token[]; bareFragments: Range[] } {
    const { name, bindings } = readInclude(token);
    const fragment = this.find(name, token);
    if (includers.includes(fragment)) {
      const cycle = [...includers.slice(includers.indexOf(fragment)), fragment]
        .map((one) => one.name)
        .join(" → ");
      fail(
        token,
        "fragment-cycle",
        `Fragments include each other in a cycle: ${cycle}.`,
        "Remove one include.",
      );
    }
    if (includers.length > MAX_DEPTH) {
      fail(
        token,
        "too-large",
        `Fragments nest at most ${MAX_DEPTH} deep.`,
        "Flatten some of them.",
      );
    }
    // Its own diagnostics have been reported already.
    if (fragment.broken) throw new Problem();
    const expansion = this.expand(fragment, includers);
    const { body, variables, scopes, bareFragments = [], included = [] } = expansion;
    for (const one of [{ fragment, body }, ...included])
      if (!into.included.some((other) => other.fragment === one.fragment)) into.included.push(one);
    for (const variable of variables)
      if (!bindings.has(variable.name)) mergeVariable(into.variables, variable, token);
    const isNew = (scope: ScopeUse): boolean =>
      !into.scopes.some((other) => other.name === scope.name && other.argument === scope.argument);
    into.scopes.push(...scopes.filter(isNew));
    const trimmed = trimTokens(body);
    return {
      body: bind(
        trimmed.at(-1)?.text === ";" ? trimTokens(trimmed.slice(0, -1)) : trimmed,
        bindings,
        token,
        name,
        variables,
      ),
      bareFragments: shift(bareFragments, -body.findIndex(isSignificant)),
    };
  }
}

const shift = (ranges: Range[], by: number): Range[] =>
  ranges.map(({ start, end }) => ({ start: start + by, end: end + by }));

/** Spaces that keep a fragment's first and last tokens from running into their neighbours. */
function paddingAround(include: Token): [Token[], Token[]] {
  const { source, start, end } = include;
  const pad = (neighbour: string | undefined): Token[] =>
    /[\s(),;]/.test(neighbour ?? " ") ? [] : [separatorAt(" ", include)];
  return [pad(source.text[start - 1]), pad(source.text[end])];
}
