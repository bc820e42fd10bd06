import { diagnosticsOf, fail, Problem } from "../../base/diagnostics.ts";
import { type Span, spanAt } from "../../base/source-file.ts";
import { type ScriptStatement, statementsAsWritten } from "../../engines/postgres/schema/script.ts";
import { refuseMatchers } from "./matchers.ts";
import { readTableRows, type TableRows } from "./table-rows.ts";
import type { YamlNode, YamlScalar } from "./yaml.ts";

export interface SqlFixture {
  sql: string;
  span: Span;
}

export type Fixture = TableRows | SqlFixture;

const REFUSED: [opening: RegExp, hint: string][] = [
  [
    /^(begin|start|commit|end|rollback|abort|savepoint|release|prepare transaction|set transaction)\b/,
    "Each case runs in a transaction of Squeal's, which is rolled back. Remove this statement.",
  ],
  [
    /^(prepare|deallocate|discard|load)\b/,
    "A rollback would not undo it, and it would reach the next case.",
  ],
  [/^copy\b/, "Write the rows under the table's name, or as an INSERT."],
];

function splitSql({ text, span }: YamlScalar): ScriptStatement[] {
  try {
    return statementsAsWritten({ path: span.source.path, text });
  } catch (error) {
    throw new Problem(...diagnosticsOf(error).map((diagnostic) => ({ ...diagnostic, span })));
  }
}

function readSql(node: YamlScalar): SqlFixture[] {
  const { source, start, end } = node.span;
  let searchFrom = start;
  return splitSql(node).map((statement) => {
    const sql = node.text.slice(statement.span.start, statement.span.end);
    // YAML has taken out indentation and escapes, so a statement is found again by its first line.
    const [firstLine = ""] = sql.split("\n");
    const at = source.text.indexOf(firstLine, searchFrom);
    const span = at !== -1 && at < end ? spanAt(source, at, firstLine.length) : node.span;
    if (span !== node.span) searchFrom = span.end;
    for (const [opening, hint] of REFUSED) {
      const words = opening.exec(statement.opening)?.[0];
      if (words)
        fail(span, "session-statement", `A fixture cannot use ${words.toUpperCase()}.`, hint);
    }
    return { sql, span };
  });
}

/** In the order written, which is the order in which they are loaded. */
export function readFixtures(node: YamlNode | undefined): Fixture[] {
  if (!node) return [];
  if (node.kind === "list") return node.items.flatMap(readFixtures);
  if (node.kind === "string") return readSql(node);
  const hint = "Give tables with their rows, SQL, or a list of these.";
  if (node.kind !== "map") fail(node.span, "test-invalid", "This is not a fixture.", hint);
  refuseMatchers(node);
  return [...node.members.values()].map(readTableRows);
}
