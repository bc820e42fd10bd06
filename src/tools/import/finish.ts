import { variableUses } from "../../language/fragments.ts";
import { fillsInList } from "../../language/render.ts";
import { splitStatements } from "../../language/statements.ts";
import { isSignificant, keyword, type Token, variableName } from "../../language/tokens.ts";
import { type Draft, refuse } from "./draft.ts";
import { namePositionals } from "./positional-names.ts";

const BEGIN = /^(begin( transaction| work)?|start transaction)$/;
const COMMIT = /^(commit|end)( transaction| work)?$/;

/** Squeal opens and commits the transaction itself. */
function dropTransactionControl(draft: Draft): void {
  const statements = splitStatements(draft.body).map(({ tokens }) => tokens);
  const wordsOf = (tokens: Token[] = []): string =>
    tokens.filter(isSignificant).map(keyword).join(" ");
  const [first = [], last = []] = [statements[0], statements.at(-1)];
  if (!BEGIN.test(wordsOf(first)) || !COMMIT.test(wordsOf(last))) return;
  for (const statement of [first, last]) {
    const rest = draft.body.slice(draft.body.indexOf(statement[0] as Token));
    draft.replace(
      rest[0] as Token,
      rest.find((token) => keyword(token) === ";") ?? (statement.at(-1) as Token),
      [],
    );
  }
}

/** Text that is no SQL at all could mean something in a .squeal file. */
function refuseSquealSyntax({ body, span }: Draft): void {
  const first = body.find(isSignificant);
  if (!first || keyword(first) === ";")
    refuse(span, "It has no SQL.", "Write a statement below its header.");
  if (!/word|directive/.test(first.kind) && first.text !== "(")
    refuse(
      first,
      `SQL cannot start with ${first.text.slice(0, 20)}.`,
      "Remove it, or make it a comment.",
    );
  const stray = body.find((token) => /^([{}]|\/\/.*)$/.test(keyword(token)));
  if (stray)
    refuse(
      stray,
      `${stray.text} is neither SQL nor a placeholder in this dialect.`,
      "Name the dialect with --from.",
    );
}

/** To Squeal `IN ({x})` takes a list, while `IN ($1)` took one value. */
function keepSingleValues(draft: Draft): void {
  const tokens = draft.body.filter(isSignificant);
  for (const [index, token] of tokens.entries()) {
    const parameter =
      token.kind === "variable" && fillsInList(tokens, index) && draft.named(variableName(token));
    if (!parameter || parameter.list || parameter.type?.endsWith("[]")) continue;
    const negated = keyword(tokens[index - 3]) === "not";
    const [first, last] = [tokens[index - (negated ? 3 : 2)], tokens[index + 1]] as [Token, Token];
    draft.replace(first, last, [...draft.synthesize(negated ? "<> " : "= ", first), token]);
  }
}

function dropUnusedParameters(draft: Draft): void {
  const tokens = [...draft.body, ...draft.concatenations.flatMap((one) => one.tokens)];
  const used = new Set(variableUses(tokens).map(({ name }) => name));
  for (const { list } of draft.repeats) used.add(list.name);
  for (const [key, { name, span }] of draft.parameters) {
    if (used.has(name)) continue;
    draft.parameters.delete(key);
    draft.note(span, `The parameter "${name}" is never used, and is left out.`, "Stop passing it.");
  }
}

/** What every format's queries need once they have been read. */
export function finishDraft(draft: Draft): void {
  dropTransactionControl(draft);
  refuseSquealSyntax(draft);
  namePositionals(draft);
  keepSingleValues(draft);
  dropUnusedParameters(draft);
  if (splitStatements(draft.body).length > 1) draft.modifiers.push("transaction");
}
