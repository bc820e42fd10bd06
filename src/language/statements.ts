import { stepName } from "./template.ts";
import { isSignificant, type Token } from "./tokens.ts";

export interface Statement {
  /** From a `-- step:` marker above it. */
  step?: { name: string; marker: Token };
  /** Starts and ends with a significant token, and has no semicolon. */
  tokens: [Token, ...Token[]];
}

export function trimTokens(tokens: Token[]): Token[] {
  return tokens.slice(
    Math.max(0, tokens.findIndex(isSignificant)),
    tokens.findLastIndex(isSignificant) + 1,
  );
}

/** Splits the text of one variant at its semicolons. */
export function splitStatements(tokens: Token[]): Statement[] {
  const statements: Statement[] = [];
  let pending: Token[] = [];
  let step: Statement["step"];
  const finish = (): void => {
    const [first, ...rest] = trimTokens(pending);
    if (first) statements.push({ step, tokens: [first, ...rest] });
    pending = [];
    step = undefined;
  };
  for (const token of tokens) {
    if (token.kind === "step") step = { name: stepName(token), marker: token };
    else if (token.kind === "punctuation" && token.text === ";") finish();
    else pending.push(token);
  }
  finish();
  return statements;
}
