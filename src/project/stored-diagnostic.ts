import type { Diagnostic } from "../base/diagnostics.ts";
import type { SourceFile, Span } from "../base/source-file.ts";

/**
 * A diagnostic as the cache and `squeal.lock` keep it, with a position in `sources` for its file.
 */
export type StoredDiagnostic = Omit<Diagnostic, "span"> & {
  span: [source: number, start: number, end: number];
};

/** Where a query stands, and the files that its diagnostics can be in. Its own file is first. */
interface Places {
  query: Span;
  sources: SourceFile[];
}

/** In the query's own file, offsets count from the query, so that an edit above it moves none. */
const findOrigin = (index: number, { query }: Places): number => (index === 0 ? query.start : 0);

export function storeDiagnostic({ span, ...rest }: Diagnostic, places: Places): StoredDiagnostic {
  const index = places.sources.findIndex(({ path }) => path === span.source.path);
  const origin = findOrigin(index, places);
  return { ...rest, span: [index, span.start - origin, span.end - origin] };
}

export function restoreDiagnostic({ span, ...rest }: StoredDiagnostic, places: Places): Diagnostic {
  const [index, start, end] = span;
  const source = places.sources[index] ?? places.query.source;
  const origin = findOrigin(index, places);
  return { ...rest, span: { source, start: start + origin, end: end + origin } };
}
