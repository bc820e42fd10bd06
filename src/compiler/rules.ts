import { type Diagnostic, errorAt, fail, warningAt } from "../base/diagnostics.ts";
import { didYouMean } from "../base/suggest.ts";
import type { Config } from "../config/config.ts";
import {
  BUILT_IN_SCOPES,
  ENQUEUE_SCOPE,
  MARKS,
  parseCache,
  STATEMENT_SCOPES,
} from "../language/built-in-scopes.ts";
import type { Dialect } from "../language/dialect.ts";
import type { Modifier, ScopeUse } from "../language/header.ts";
import { hasModifier, type QuerySyntax } from "../language/query-file.ts";
import type { Statement } from "../language/statements.ts";
import type { Token } from "../language/tokens.ts";
import type { Variant } from "../language/variants.ts";

/**
 * What word processors and web pages put into SQL: curly quotes, zero-width spaces and soft
 * hyphens.
 */
const PASTED = /[\u2018-\u201f\u00ab\u00bb\u200b\u2060\u00ad]/;

const NO_ROWS: Modifier[] = ["exec", "execresult"];

/** Each pair of modifiers that cannot stand together. */
const CONFLICTS: [Modifier, Modifier[]][] = [
  ["many", ["one", ...NO_ROWS]],
  ["one", ["stream", ...NO_ROWS]],
  ["exec", ["execresult"]],
  ["pluck", ["nested", ...NO_ROWS]],
  ["nested", NO_ROWS],
  ["stream", ["transaction", ...NO_ROWS]],
  ["file", ["many", "pluck", "nested", "stream", "server", ...NO_ROWS]],
];

export function checkModifiers(query: QuerySyntax): Diagnostic[] {
  return query.modifiers.flatMap(({ name, span }) => {
    const other = CONFLICTS.find(([one]) => one === name)?.[1].find((one) =>
      hasModifier(query, one),
    );
    return other
      ? [
          errorAt(
            span,
            "bad-modifier",
            `:${name} and :${other} cannot be used together.`,
            "Remove one of them.",
          ),
        ]
      : [];
  });
}

export function checkScopes(scopes: ScopeUse[], { settings }: Config): Diagnostic[] {
  const known = [
    ...Object.keys(settings.scopes ?? {}),
    ...BUILT_IN_SCOPES.keys(),
    ENQUEUE_SCOPE.name,
  ];
  return scopes.flatMap(({ name, argument, span }) => {
    const builtIn = BUILT_IN_SCOPES.get(name);
    if (!known.includes(name)) {
      const hint = didYouMean(
        name,
        [...known, ...MARKS.map((mark) => mark.name)],
        `Add it to the config: "scopes": { "${name}": ["./scopes/${name}.ts"] }`,
      );
      return [errorAt(span, "unknown-scope", `There is no scope "${name}".`, hint)];
    }
    if (builtIn && builtIn.parse(argument) === undefined) {
      const message = argument
        ? `@${name} cannot take "${argument}".`
        : `@${name} needs an argument.`;
      return [errorAt(span, "bad-scope", message, `Write it as: ${builtIn.example}`)];
    }
    const unchecked = name === "requireClaim" && !settings.jwt;
    return unchecked
      ? [
          errorAt(
            span,
            "bad-scope",
            "@requireClaim needs tokens to be checked.",
            'Set up "jwt" in the config.',
          ),
        ]
      : [];
  });
}

/** A server function has no request, so only the scopes that are about its statement apply. */
export function checkServerScopes(query: QuerySyntax, scopes: ScopeUse[]): Diagnostic[] {
  const idle = hasModifier(query, "server")
    ? scopes.filter(({ name }) => !STATEMENT_SCOPES.has(name))
    : [];
  const hint = "Whoever calls the function must make that check.";
  return idle.map(({ name, span }) =>
    warningAt(span, "unused-scope", `@${name} does not run for a :server query.`, hint),
  );
}

/** Why a query's answer may not go into a cache that all callers share. */
function reasonToKeepPrivate(
  scopes: ScopeUse[],
  { settings }: Config,
  personal: boolean,
): string | undefined {
  const guard = scopes.find(({ name }) => name === "requireClaim" || !BUILT_IN_SCOPES.has(name));
  if (personal)
    return "its rows depend on the caller, through a provided variable, a policy, a setting or a function";
  if (guard) return `a shared cache would answer without running @${guard.name}`;
  return settings.jwt && !scopes.some(({ name }) => name === "public")
    ? "it needs a token, as it is not @public"
    : undefined;
}

/** Some built-in scopes suit only some kinds of query. */
export function checkScopesFit(
  scopes: ScopeUse[],
  config: Config,
  query: { reads: boolean; streams: boolean; sendsFile: boolean; personal: boolean },
): Diagnostic[] {
  return scopes.flatMap(({ name, argument, span }) => {
    if (/^(live|cache)$/.test(name) && !query.reads) {
      return [
        errorAt(
          span,
          "bad-scope",
          `@${name} needs a read, and this query writes or locks.`,
          `Remove @${name}. If a function here only reads, declare it STABLE.`,
        ),
      ];
    }
    if (/^(live|cache|expectRows)$/.test(name) && query.streams)
      return [
        errorAt(span, "bad-scope", `A :stream cannot have @${name}.`, "Remove one of the two."),
      ];
    if (name === "live" && query.sendsFile)
      return [errorAt(span, "bad-scope", "A :file cannot have @live.", "Remove one of the two.")];
    const reason =
      name === "cache" && parseCache(argument)?.shared
        ? reasonToKeepPrivate(scopes, config, query.personal)
        : undefined;
    return reason
      ? [
          errorAt(
            span,
            "public-cache",
            `This query cannot be cached in public: ${reason}.`,
            "Remove the word public.",
          ),
        ]
      : [];
  });
}

export function checkBody(body: Token[], { title }: Dialect): Diagnostic[] {
  const pasted = body.find((token) => token.kind === "word" && PASTED.test(token.text));
  if (pasted) {
    const isQuote = /[^\p{Cf}]/u.test(PASTED.exec(pasted.text)?.[0] ?? "");
    const message = `This has ${isQuote ? "a curly quote" : "an invisible character"}, which ${title} takes for part of a name.`;
    const hint = isQuote
      ? `Use straight quotes: "name" for a name, and 'text' for text.`
      : "Type the word again.";
    return [errorAt(pasted, "pasted-character", message, hint)];
  }
  const positional = body.find((token) => token.kind === "positional");
  if (!positional) return [];
  const hint = "Declare a variable, as #id int, and write {id} in its place.";
  return [
    errorAt(
      positional,
      "positional-parameter",
      `${positional.text} has no value: variables go by name.`,
      hint,
    ),
  ];
}

function checkStatements(
  statements: Statement[],
  query: QuerySyntax,
  when: string,
  dialect: Dialect,
): void {
  const [first, second] = statements;
  if (!first)
    fail(
      query.span,
      "empty-query",
      `"${query.name}" has no SQL when ${when}.`,
      "Add an /*# else */ branch.",
    );
  for (const { tokens } of statements) dialect.checkStatement(tokens);
  if (second && !hasModifier(query, "transaction")) {
    const misplacedHeader = /^[#@:]/.test(second.tokens[0].text)
      ? "Header lines go below their query's -- name: line. "
      : "";
    const hint = `${misplacedHeader}Add :transaction to run several statements together, or start another query with -- name:.`;
    fail(second.tokens[0], "several-statements", "This is a second statement in one query.", hint);
  }
}

/** Throws a `Problem` unless every variant has statements that a query may run. */
export function checkVariants(variants: Variant[], query: QuerySyntax, dialect: Dialect): void {
  if (variants.length === 0) {
    const message = "This UPDATE never has anything to set.";
    fail(query.span, "empty-query", message, "Check its conditions.");
  }
  for (const { statements, when } of variants) checkStatements(statements, query, when, dialect);
}
