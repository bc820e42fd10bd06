import { isSignificant, type Token, variableName } from "./tokens.ts";

// Each occurrence of a variable can have a type of its own, so each has a number.

/** How many tokens before an occurrence are compared, as in `, u.mail =`. */
const CONTEXT = 8;

export function numberOccurrences(tokens: Token[]): Token[] {
  const counts = new Map<string, number>();
  return tokens.map((token) => {
    if (token.kind !== "variable") return token;
    const occurrence = counts.get(variableName(token)) ?? 0;
    counts.set(variableName(token), occurrence + 1);
    return { ...token, occurrence };
  });
}

/**
 * Numbers the occurrences in SQL that a scope has rewritten. Each gets the number of the original
 * occurrence with the most of the same text before it, or none if no such text is the same.
 */
export function matchOccurrences(rewritten: Token[], original: Token[]): Token[] {
  const isSql = (token: Token): boolean => isSignificant(token) && token.kind !== "directive";
  const [now, before] = [rewritten.filter(isSql), numberOccurrences(original).filter(isSql)];
  const countSame = (at: number, other: number): number => {
    let count = 0;
    while (count < Math.min(CONTEXT, at, other)) {
      if (now[at - count - 1]?.text !== before[other - count - 1]?.text) break;
      count++;
    }
    return count;
  };
  return rewritten.map((token) => {
    if (token.kind !== "variable") return token;
    const at = now.indexOf(token);
    // One token, such as `=`, says nothing of the column.
    let best = { count: 1, occurrence: undefined as number | undefined };
    for (const [index, other] of before.entries()) {
      if (other.kind !== "variable" || variableName(other) !== variableName(token)) continue;
      const count = countSame(at, index);
      if (count > best.count) best = { count, occurrence: other.occurrence };
    }
    return { ...token, occurrence: best.occurrence };
  });
}
