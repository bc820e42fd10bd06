import { warningAt } from "../../base/diagnostics.ts";
import type { DraftAnalysis } from "../../database/analyser.ts";
import { isSameName } from "../../language/dialect.ts";
import { splitStatements } from "../../language/statements.ts";
import { identifierOf, keyword, type Token, textOf, topLevel } from "../../language/tokens.ts";
import { type Draft, uniqueName } from "./draft.ts";
import { isName, sqlName } from "./lexer.ts";
import { type Item, isStar, readAlias, readItems } from "./result-items.ts";

/** The table as FROM spells it, since before a dot a keyword does need its quotes. */
function findQualifier({ body, dialect }: Draft, table: string | undefined): string {
  const written = body.findLast(
    (token) => isName(token) && isSameName(dialect, identifierOf(token), table),
  );
  return written ? `${written.text}.` : "";
}

function renameItem(draft: Draft, { tokens, columns }: Item, names: string[]): void {
  const [first, last] = [tokens[0] as Token, tokens.at(-1) as Token];
  if (!isStar(tokens)) {
    const [alias, name] = [readAlias(tokens), sqlName(names[0] ?? "", draft.dialect)];
    const isAliased = alias && isSameName(draft.dialect, identifierOf(alias), columns[0]?.name);
    draft.replace(
      last,
      last,
      isAliased ? draft.synthesize(name, last) : [last, ...draft.synthesize(` AS ${name}`, last)],
    );
    return;
  }
  const list = columns.map(({ name, table }, index) => {
    const qualifier = tokens.length > 1 ? textOf(tokens.slice(0, -1)) : findQualifier(draft, table);
    const alias = names[index] === name ? "" : ` AS ${sqlName(names[index] ?? "", draft.dialect)}`;
    return `${qualifier ? qualifier + sqlName(name, draft.dialect) : draft.dialect.quoteName(name)}${alias}`;
  });
  const gap = draft.body[draft.body.indexOf(first) - 1];
  const lineBreak = /\n[ \t]*$/.exec(gap?.text ?? "")?.[0] ?? "\n  ";
  const from = gap?.kind === "space" && !gap.text.includes("\n") ? gap : first;
  const [space, next] = draft.body.slice(draft.body.indexOf(last) + 1);
  const to = space?.text === " " && keyword(next) === "from" ? space : last;
  const text = `${from === gap ? lineBreak : ""}${list.join(`,${lineBreak}`)}${to === last ? "" : "\n"}`;
  draft.replace(from, to, draft.synthesize(text, first));
}

/**
 * Where its columns cannot be listed, the table is selected as one value, which also arrives as an
 * object.
 */
function embed(draft: Draft, item: Item): void {
  const { tokens, columns } = item;
  const names = columns.map(({ name, table }) => `${table}__${name}`);
  if (
    names.length === 0 ||
    !names.every((name) => draft.dialect.fitsAsName(name)) ||
    columns.some(({ name }) => /__|^_/.test(name))
  ) {
    draft.replace(tokens[0] as Token, tokens.at(-1) as Token, tokens.slice(-3, -2));
    return;
  }
  renameItem(draft, item, names);
  if (!draft.modifiers.includes("nested")) draft.modifiers.push("nested");
}

function aliasRepeats(draft: Draft, statement: Token[], items: Item[]): void {
  // A new name must not capture one that ORDER BY or GROUP BY uses.
  const taken = new Set([
    ...statement.filter(isName).map(identifierOf),
    ...items.flatMap(({ columns }) => columns.map(({ name }) => name)),
  ]);
  const seen = new Set<string>();
  for (const item of items) {
    const names = item.columns.map(({ name, table }) => {
      const wanted =
        table && draft.dialect.fitsAsName(`${table}_${name}`) ? `${table}_${name}` : name;
      const free = seen.has(name)
        ? uniqueName(wanted, (one) => taken.has(one) || seen.has(one))
        : name;
      seen.add(free);
      return free;
    });
    const aliases = names.filter((name, index) => name !== item.columns[index]?.name);
    if (aliases.length === 0) continue;
    renameItem(draft, item, names);
    const message = `Columns that repeat a name are now called: ${aliases.join(", ")}.`;
    draft.note(item.tokens[0] as Token, message, "Rename them as you like.");
  }
}

function warnOfStars(draft: Draft, statement: Token[], items: Item[]): void {
  const [first, second] = items.filter(({ tokens }) => isStar(tokens));
  const joins =
    first?.tokens.length === 1 && topLevel(statement).some((token) => keyword(token) === "join");
  const at = (second ?? (joins ? first : undefined))?.tokens[0];
  const message = "If these tables share a column's name, check will ask for an alias.";
  if (at)
    draft.notes.push(
      warningAt(at, "import-unchecked", message, "With a schema, import writes the aliases."),
    );
}

/**
 * Nests what `sqlc.embed` names, and gives an alias to each column that repeats an earlier one's
 * name.
 */
export async function nameResultColumns(
  draft: Draft,
  analysis: DraftAnalysis | undefined,
): Promise<void> {
  const written = splitStatements(draft.body).at(-1)?.tokens ?? [];
  const statement = written.filter((token) => token.kind !== "directive");
  const names = analysis?.columnNames;
  // The branches of a condition may use one name on purpose.
  const mayRepeat =
    names?.some((all) => new Set(all).size < all.length) ?? statement.length === written.length;
  if (
    draft.modifiers.some((modifier) => modifier.startsWith("exec")) ||
    !(mayRepeat || draft.embeds.length > 0)
  )
    return;
  const items = (await readItems(statement, analysis)).filter(({ tokens }) => tokens.length > 0);
  const { embedded = [], plain = [] } = Object.groupBy(items, ({ tokens }) =>
    draft.embeds.includes(tokens[0] as Token) ? "embedded" : "plain",
  );
  if (!analysis) warnOfStars(draft, statement, plain);
  for (const item of embedded) embed(draft, item);
  aliasRepeats(draft, statement, plain);
}
