import type { SourceFile } from "../base/source-file.ts";
import type { Expansion } from "../language/fragments.ts";
import { textOf } from "../language/tokens.ts";
import type { ProjectQuery } from "../sources/queries.ts";
import { computeDigest } from "./cache.ts";

export interface QueryKey {
  /**
   * Of all the text that the query's compilation depends on. An edit to a neighbour in its file
   * leaves it as it is.
   */
  digest: string;
  /** The same, without paths, for a file that is shared between machines. */
  portable: string;
  /** The query's own file, then those that its fragments come from. */
  sources: SourceFile[];
}

const digests = new WeakMap<SourceFile, string>();
const keys = new WeakMap<Expansion, QueryKey>();

export const digestOfSource = (source: SourceFile): string =>
  digests.getOrInsertComputed(source, ({ path, text }) => computeDigest(`${path}\0${text}`));

export function computeQueryKey({ syntax, expansion }: ProjectQuery): QueryKey {
  return keys.getOrInsertComputed(expansion, ({ body, variables, scopes }) => {
    const { source, start } = syntax.span;
    const end = syntax.body.at(-1)?.end ?? start;
    // A fragment that only includes another leaves no token, but may still bring a scope.
    const spans = [...body, ...[...variables, ...scopes].map(({ span }) => span)];
    const borrowed = spans.filter(
      (span) => span.source !== source || span.start < start || span.end > end,
    );
    const lenders = [...new Set(borrowed.map((span) => span.source))];
    const own = [source.path, syntax.doc, source.text.slice(start, end)];
    const pasted = [textOf(body), lenders.map(digestOfSource), lenders.includes(source) && start];
    const sources = [...new Set([source, ...lenders])];
    const texts = [
      own.slice(1),
      textOf(body),
      lenders.map(({ text }) => text),
      lenders.includes(source) && start,
    ];
    return {
      digest: computeDigest(JSON.stringify([own, pasted])),
      get portable() {
        return `${syntax.name} ${computeDigest(JSON.stringify(texts))}`;
      },
      sources,
    };
  });
}
