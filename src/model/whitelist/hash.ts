import { printDirective } from "../../language/conditions.ts";
import type { Dialect } from "../../language/dialect.ts";
import { stepName } from "../../language/template.ts";
import { isSignificant, type Token, variableName } from "../../language/tokens.ts";

const HASH_DIGITS = 16;

function normalise(token: Token, dialect: Dialect): string {
  switch (token.kind) {
    case "word":
      return dialect.foldName(token.text);
    case "variable":
      return `{${variableName(token)}}`;
    case "directive":
      return printDirective(token);
    case "step":
      return `-- step: ${stepName(token)}`;
    default:
      return token.text;
  }
}

export interface Behaviour {
  /** Undefined for Postgres. */
  engine?: string;
  body: Token[];
  /** Each variable's name, with what was declared for it. */
  variables: [name: string, ...declared: unknown[]][];
  scopes: string[];
  modifiers: string[];
  /** Keys that are a column's source text, where even spacing shows, or in which case does. */
  textKeys: string[];
  /**
   * Some variant leaves a guarding group empty. Older servers dropped that group, so the text alone
   * says too little.
   */
  hasEmptyGuard: boolean;
  /** With the variables bound as older servers bound them, the result had another form. */
  hasRefinedResult: boolean;
}

/**
 * Layout, comments, keyword case and a closing semicolon do not move the hash. Deployed clients
 * depend on it.
 */
export function computeHash(
  {
    engine,
    body,
    variables,
    scopes,
    modifiers,
    textKeys,
    hasEmptyGuard,
    hasRefinedResult,
  }: Behaviour,
  dialect: Dialect,
): string {
  const sql = body.filter(isSignificant).map((token) => normalise(token, dialect));
  while (sql.at(-1) === ";") sql.pop();
  if (engine) sql.push(`-- on ${engine}`);
  if (hasEmptyGuard) sql.push("-- an empty guard is NULL");
  if (hasRefinedResult) sql.push("-- declared types decide");
  const byName = variables.toSorted(([left], [right]) => (left < right ? -1 : 1));
  const behaviour = JSON.stringify([sql, byName, scopes, modifiers.toSorted(), textKeys]);
  return Bun.SHA256.hash(behaviour, "hex").slice(0, HASH_DIGITS);
}
