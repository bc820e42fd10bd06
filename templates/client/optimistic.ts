import { call } from "./calls.ts";
import { type CallOptions, type Definition, defaultClient, type QueryCache, type QueryFilters } from "./settings.ts";

/**
 * Changes a cached read until the mutation has ended. A read that is not in the cache is left alone.
 * @example update(listNotesQueryOptions(), (notes) => notes.filter((note) => note.id !== id))
 */
export type Update = <Data>(read: CachedRead<Data>, change: (data: NoInfer<Data>) => NoInfer<Data>) => void;

/** What `xQueryOptions` and `xInfiniteOptions` give. */
export interface CachedRead<Data> {
  queryKey: readonly unknown[];
  /** Never set. It carries the type of the cached data. */
  cachedType?: () => Data;
}

export interface MutationCallOptions<Variables> extends CallOptions {
  /** Shows the mutation's effect at once. If the mutation fails, the changes are taken back. */
  optimistic?: (variables: Variables, update: Update) => void;
}

interface CachedQuery {
  queryKey: readonly unknown[];
  state: { data: unknown };
}

/** The part of TanStack's QueryClient that optimistic updates use. */
interface WritableCache {
  getQueryCache(): { find(filters: { queryKey: readonly unknown[] }): CachedQuery | undefined };
  cancelQueries(filters: QueryFilters): Promise<unknown>;
  setQueryData(queryKey: readonly unknown[], data: unknown): unknown;
}

interface Change {
  query: CachedQuery;
  apply(data: unknown): unknown;
}

/** The changes on top of one read's data. Several mutations may be under way, and each can fail by itself. */
interface Overlay {
  base: unknown;
  changes: Change[];
  /** The data with the changes. If the cache has any other, that came later and is not undone. */
  shown: unknown;
  unsettled: number;
}

const overlays: WeakMap<object, Overlay> = /* @__PURE__ */ new WeakMap();

function showData(cache: WritableCache, query: CachedQuery, overlay: Overlay, data: unknown): void {
  cache.setQueryData(query.queryKey, data);
  overlay.shown = query.state.data;
}

function applyChange(cache: WritableCache, change: Change): void {
  const { query } = change;
  const { data } = query.state;
  const changed = change.apply(data);
  const overlay = overlays.get(query) ?? { base: data, changes: [], shown: data, unsettled: 0 };
  overlays.set(query, overlay);
  if (overlay.shown !== data) Object.assign(overlay, { base: data, changes: [] });
  overlay.changes.push(change);
  overlay.unsettled++;
  showData(cache, query, overlay, changed);
}

function settleChange(cache: WritableCache, change: Change, hasFailed: boolean): void {
  const { query } = change;
  const overlay = overlays.get(query) as Overlay;
  if (--overlay.unsettled === 0) overlays.delete(query);
  if (!hasFailed || overlay.shown !== query.state.data) return;
  overlay.changes = overlay.changes.filter((other) => other !== change);
  let data = overlay.base;
  for (const { apply } of overlay.changes) {
    try {
      data = apply(data);
    } catch {
      // This change relied on the one that failed. The read is fetched again when all have settled.
    }
  }
  showData(cache, query, overlay, data);
}

/** Runs a mutation with its optimistic changes in place. Each changed read is fetched once, after its last change. */
export async function callOptimistically<Variables, Result>(
  query: Definition<Variables, Result>,
  variables: Variables,
  { optimistic, ...options }: MutationCallOptions<Variables>,
): Promise<Result> {
  const { client = defaultClient, queryClient = client.options.queryClient } = options;
  if (!optimistic) return call(query, variables, options);
  if (!queryClient) throw new TypeError(`${query.name}: an optimistic update needs the queryClient option.`);
  const cache = queryClient as QueryCache & WritableCache;
  const wanted: Change[] = [];
  optimistic(variables, ({ queryKey }, apply) => {
    const cached = cache.getQueryCache().find({ queryKey });
    if (cached?.state.data !== undefined) wanted.push({ query: cached, apply: apply as Change["apply"] });
  });
  const isChanged = (cached: object): boolean => wanted.some((change) => change.query === cached);
  const invalidateQueries = ({ predicate }: QueryFilters): unknown =>
    cache.invalidateQueries({ predicate: (cached) => predicate(cached) && !overlays.has(cached) });
  const applied: Change[] = [];
  let hasFailed = true;
  try {
    // An answer that is on its way is older than the changes, and would replace them.
    await cache.cancelQueries({ predicate: isChanged });
    for (const change of wanted.filter((one) => one.query.state.data !== undefined)) {
      applyChange(cache, change);
      applied.push(change);
    }
    const result = await call(query, variables, { ...options, queryClient: { invalidateQueries } });
    hasFailed = false;
    return result;
  } finally {
    for (const change of applied) settleChange(cache, change, hasFailed);
    invalidateQueries({ predicate: isChanged });
  }
}
