import { diagnosticsOf, fail, Problem } from "../../base/diagnostics.ts";
import { type Span, spanAt } from "../../base/source-file.ts";
import type { FixtureStatement, TestDatabase } from "../../database/testing.ts";
import { refuseMatchers } from "./matchers.ts";
import { readTableRows, type TableRows } from "./table-rows.ts";
import type { YamlNode, YamlScalar } from "./yaml.ts";

export interface SqlFixture {
  sql: string;
  span: Span;
}

export type Fixture = TableRows | SqlFixture;

function splitSql({ text, span }: YamlScalar, database: TestDatabase): FixtureStatement[] {
  try {
    return database.splitFixture({ path: span.source.path, text });
  } catch (error) {
    throw new Problem(...diagnosticsOf(error).map((diagnostic) => ({ ...diagnostic, span })));
  }
}

function readSql(node: YamlScalar, database: TestDatabase): SqlFixture[] {
  const { source, start, end } = node.span;
  let searchFrom = start;
  return splitSql(node, database).map((statement) => {
    const sql = node.text.slice(statement.span.start, statement.span.end);
    // YAML has taken out indentation and escapes, so a statement is found again by its first line.
    const [firstLine = ""] = sql.split("\n");
    const at = source.text.indexOf(firstLine, searchFrom);
    const span = at !== -1 && at < end ? spanAt(source, at, firstLine.length) : node.span;
    if (span !== node.span) searchFrom = span.end;
    const { refusal } = statement;
    if (refusal)
      fail(span, "session-statement", `A fixture cannot use ${refusal.words}.`, refusal.hint);
    return { sql, span };
  });
}

/** In the order written, which is the order in which they are loaded. */
export function readFixtures(node: YamlNode | undefined, database: TestDatabase): Fixture[] {
  if (!node) return [];
  if (node.kind === "list") return node.items.flatMap((item) => readFixtures(item, database));
  if (node.kind === "string") return readSql(node, database);
  const hint = "Give tables with their rows, SQL, or a list of these.";
  if (node.kind !== "map") fail(node.span, "test-invalid", "This is not a fixture.", hint);
  refuseMatchers(node);
  return [...node.members.values()].map(readTableRows);
}
