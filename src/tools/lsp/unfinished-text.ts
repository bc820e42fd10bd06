import type { SourceFile } from "../../base/source-file.ts";
import type { Dialect } from "../../language/dialect.ts";
import { parseQueryFile, type QuerySyntax } from "../../language/query-file.ts";

const MAX_REPAIRS = 20;

/**
 * Parses a file that is being typed. An unclosed quote or comment would swallow the rest, so its
 * opening is read as a space, which moves no offset.
 */
export function parseUnfinished(
  source: SourceFile,
  dialect: Dialect,
  cursor: number,
  repairs = 0,
): QuerySyntax[] {
  const { queries, diagnostics } = parseQueryFile(source, dialect);
  const unclosed = diagnostics.find(({ code }) => code === "unclosed")?.span.start;
  if (unclosed === undefined || repairs === MAX_REPAIRS) return queries;
  // A stray quote pairs with the next one, so the last in the file gets the blame. The true one is
  // usually nearer.
  const { text } = source;
  const alike = queries
    .flatMap((query) => query.body)
    .filter(
      (token) =>
        (token.kind === "string" || token.kind === "quoted") && token.text[0] === text[unclosed],
    );
  const stray =
    alike.find((token) => token.text.includes("\n")) ??
    alike.find(({ start, end }) => start < cursor && cursor < end);
  const at = stray?.start ?? unclosed;
  return parseUnfinished(
    { ...source, text: `${text.slice(0, at)} ${text.slice(at + 1)}` },
    dialect,
    cursor,
    repairs + 1,
  );
}
