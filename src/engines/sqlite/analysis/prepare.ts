import { fail, Problem } from "../../../base/diagnostics.ts";
import { type Binding, fillsInList, type Slot } from "../../../language/render.ts";
import type { Statement } from "../../../language/statements.ts";
import { isSignificant, type Token, variableName } from "../../../language/tokens.ts";
import type { Variables } from "../../../model/variable.ts";
import type { Occurrence, ResolvedStatement } from "../../../relational/statement.ts";
import { quoteName } from "../dialect/names.ts";
import { renderSql } from "../dialect/render.ts";
import type { SqliteCatalog } from "./catalog.ts";
import { type Effects, findEffects } from "./effects.ts";
import { diagnose, findError } from "./errors.ts";

/** A statement that SQLite has accepted. Nothing here depends on the variables' types. */
export interface PreparedStatement
  extends Statement,
    Pick<ResolvedStatement, "tree" | "occurrences"> {
  /** As the server sends it. */
  sql: string;
  /** What SQLite calls its columns. */
  reportedNames: string[];
  effects: Effects;
}

/** All that decides the form of a variable's SQL. */
function findForm(variables: Variables, name: string): Binding {
  const { declared, fields } = variables.get(name) ?? {};
  // In `IN ({ids})`, a variable with no declared type is a list.
  return {
    fields,
    list: declared ? declared.type === "array" && !declared.json : variables.has(name),
  };
}

export const renderUntyped = (tokens: Token[], variables: Variables): string =>
  renderSql(tokens, (name) => findForm(variables, name)).text;

/**
 * The statement as the parser gets it. Each occurrence has a placeholder of its own, which leads
 * back to its token. So does each field of `rows(…)`, and the item of a list after IN.
 */
export function renderForParser(
  tokens: Token[],
  variables: Variables,
): { text: string; occurrences: Occurrence[] } {
  const occurrences: Occurrence[] = [];
  const significant = tokens.filter(isSignificant);
  const texts = tokens.map((token) => {
    if (token.kind !== "variable") return token.text;
    const add = (slot: Slot, isItem = false): string =>
      ` ?${occurrences.push({ ...slot, isItem, token })} `;
    const variable = variableName(token);
    const { fields, list } = findForm(variables, variable);
    const columns = fields?.map(
      ({ name }) => `${add({ variable, field: name })} AS ${quoteName(name)}`,
    );
    if (columns) return `(SELECT ${columns.join()} FROM main.json_each(NULL))`;
    if (list && fillsInList(significant, significant.indexOf(token)))
      return `SELECT ${add({ variable }, true)} FROM main.json_each(NULL)`;
    return add({ variable });
  });
  return { text: texts.join(""), occurrences };
}

/** Throws a `Problem` if SQLite refuses the statement. */
export function prepare(
  catalog: SqliteCatalog,
  statement: Statement,
  variables: Variables,
): PreparedStatement {
  const { tokens } = statement;
  const render = (some: Token[]): string => renderUntyped(some, variables);
  const sql = render(tokens);
  const error = findError(catalog.database, sql);
  if (error !== undefined) throw new Problem(diagnose(catalog, tokens, render, error));

  const effects = findEffects(catalog, sql);
  if (effects.refused) {
    const hint = "A query may not change its connection, which other callers use too.";
    fail(tokens[0], "session-statement", `A query cannot use ${effects.refused}.`, hint);
  }
  const reportedNames = catalog.database
    .prepare(sql)
    .columns()
    .map(({ name }) => name);
  const { text, occurrences } = renderForParser(tokens, variables);
  return {
    ...statement,
    sql,
    reportedNames,
    effects,
    occurrences,
    tree: catalog.resolveTree(text),
  };
}
