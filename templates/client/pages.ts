import { call } from "./calls.ts";
import type { CachedRead } from "./optimistic.ts";
import type { CallOptions, Definition, QueryCache } from "./settings.ts";
import { type QueryKey, queryKey, rememberCache, retry } from "./tanstack.ts";

/** As TanStack Query keeps the pages of an infinite query. */
export interface Pages<Page, Cursor> {
  pages: Page[];
  pageParams: Cursor[];
}

/**
 * A cursor is the next value of `@page`'s variable, or an object if there are several. It is null for the first page,
 * which is read with the variables as they were given.
 */
export interface InfiniteOptions<Page, Cursor, Skip = never, Key extends QueryKey = QueryKey>
  extends CachedRead<Pages<Page, Cursor | null>> {
  queryKey: Key;
  queryFn: ((context: { signal: AbortSignal; client?: QueryCache; pageParam?: unknown }) => Promise<Page>) | Skip;
  initialPageParam: Cursor | null;
  getNextPageParam: (page: Page, pages?: unknown, cursor?: Cursor | null) => Cursor | undefined;
  retry: (failures: number, error: Error) => boolean;
}

/** The list ends with an empty page. A symbol in place of the variables is TanStack's skipToken. */
export function infiniteOptions<Variables, Row, Cursor, Skip = never>(
  query: Definition<Variables, Row[]>,
  variables: NoInfer<Variables | Skip>,
  options?: CallOptions,
): InfiniteOptions<Row[], Cursor, Skip> {
  const { page: keys = [] } = query;
  const only = keys.length === 1 ? keys[0]?.variable : undefined;
  const withCursor = (cursor: unknown): Variables => {
    if (cursor === null || cursor === undefined) return variables as Variables;
    return { ...variables, ...(only === undefined ? (cursor as object) : { [only]: cursor }) } as Variables;
  };
  const findCursor = (row: Row): Cursor => {
    const entries = keys.map(({ variable, key }) => [variable, key === undefined ? row : row[key as keyof Row]]);
    return only === undefined ? Object.fromEntries(entries) : (entries[0]?.[1] as Cursor);
  };
  const printKey = (cursor: unknown): string => JSON.stringify(queryKey(query, withCursor(cursor)));
  rememberCache(options?.queryClient, options);
  return {
    queryKey: [...queryKey(query, variables), "infinite"] as readonly unknown[] as QueryKey,
    queryFn:
      typeof variables === "symbol"
        ? (variables as Skip)
        : ({ signal, client, pageParam }) => {
            rememberCache(client, options);
            return call(query, withCursor(pageParam), { ...options, signal });
          },
    initialPageParam: null,
    getNextPageParam(page, _, cursor) {
      if (page.length === 0) return undefined;
      const next = findCursor(page[page.length - 1] as Row);
      // A query that compares with >= would give its last row for ever.
      return printKey(next) === printKey(cursor) ? undefined : next;
    },
    retry,
  };
}
