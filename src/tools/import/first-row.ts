import type { DraftAnalysis } from "../../database/analyser.ts";
import { splitStatements } from "../../language/statements.ts";
import { keyword, type Token, topLevel } from "../../language/tokens.ts";
import type { Draft } from "./draft.ts";

/** The other tools take the first of several rows, where Squeal's `:one` refuses a second. */
export function keepFirstRow(draft: Draft, analysis: DraftAnalysis | undefined): void {
  const statement = splitStatements(draft.body).at(-1)?.tokens ?? [];
  const outer = topLevel(statement);
  const has = (words: RegExp): Token | undefined =>
    outer.find((token) => words.test(keyword(token)));
  const select = has(/^select$/);
  if (!draft.modifiers.includes("one") || !select || has(/^(limit|fetch)$/)) return;
  // A limit would change what a statement writes or locks, and would cut a nested list short.
  const writes = has(/^(insert|update|delete|merge|share)$/);
  if (writes || statement.some(({ text }) => text.includes("[]__"))) return;
  if (analysis ? !analysis.mayReadSeveralRows() : !has(/^order$/)) return;
  const last = statement.at(-1) as Token;
  const gap = statement.some((token) => token.kind === "space" && token.text.includes("\n"))
    ? "\n"
    : " ";
  const limit = select.text === "select" ? "limit" : "LIMIT";
  draft.replace(last, last, [last, ...draft.synthesize(`${gap}${limit} 1`, last)]);
}
