import { call } from "./calls.ts";
import { SquealError } from "./errors.ts";
import { type CachedRead, callOptimistically, type MutationCallOptions } from "./optimistic.ts";
import { type CallOptions, type Definition, defaultClient, type QueryCache } from "./settings.ts";
import { convert, toWire } from "./values.ts";

/** Anything after these, such as a page marker of your own, keeps automatic invalidation working. */
export type QueryKey = readonly [
  name: string,
  query: { hash: string; squealTags: readonly string[] },
  variables: unknown,
];

/** `Key` is TanStack's `DataTag`, by which `getQueryData` and `setQueryData` know the result's type. */
export interface QueryOptions<Result, Skip = never, Key extends QueryKey = QueryKey> extends CachedRead<Result> {
  queryKey: Key;
  queryFn: ((context: { signal: AbortSignal; client?: QueryCache }) => Promise<Result>) | Skip;
  retry: (failures: number, error: Error) => boolean;
}

export interface MutationOptions<Variables, Result> {
  mutationKey: readonly [name: string, query: { hash: string }];
  mutationFn: (variables: Variables, context?: { client?: QueryCache }) => Promise<Result>;
  retry: false;
}

/** The same request would be refused again after a 4xx, and would bring the same wrong result. */
export function retry(failures: number, error: Error): boolean {
  return failures < 3 && error instanceof SquealError && (error.status >= 500 || error.status === 0);
}

export function queryKey(
  { name, hash, tags = [], variables: schema }: Definition<never>,
  variables: unknown,
): QueryKey {
  return [name, { hash, squealTags: tags }, typeof variables === "symbol" ? null : convert(schema, variables, toWire)];
}

/** Server rendering makes a query client for each request, so only the latest are remembered. */
const MAX_CACHES = 8;

export function rememberCache(cache: QueryCache | undefined, { client = defaultClient }: CallOptions = {}): void {
  if (cache && !client.caches?.includes(cache)) client.caches = [cache, ...(client.caches ?? [])].slice(0, MAX_CACHES);
}

/**
 * Drops cached results, and opens the socket and its subscriptions again. Call it after signing in or out.
 * @example useSignOutMutation({ onSuccess: () => resetSqueal() })
 */
export function resetSqueal({
  client = defaultClient,
  queryClient,
}: Pick<CallOptions, "client" | "queryClient"> = {}): void {
  client.resetAt = Date.now();
  client.live?.reset();
  for (const restart of [...(client.stores ?? [])]) restart();
  for (const cache of new Set([queryClient, client.options.queryClient, ...(client.caches ?? [])]))
    cache?.resetQueries?.({ predicate: ({ queryKey }) => !!(queryKey as Partial<QueryKey>)[1]?.squealTags });
}

/** A symbol in place of the variables is TanStack's skipToken. */
export function queryOptions<Variables, Result, Skip = never>(
  query: Definition<Variables, Result>,
  variables: NoInfer<Variables | Skip>,
  options?: CallOptions,
): QueryOptions<Result, Skip> {
  rememberCache(options?.queryClient, options);
  return {
    queryKey: queryKey(query, variables),
    queryFn:
      typeof variables === "symbol"
        ? (variables as Skip)
        : ({ signal, client }) => {
            rememberCache(client, options);
            return call(query, variables as Variables, { ...options, signal });
          },
    retry,
  };
}

export function mutationOptions<Variables, Result>(
  query: Definition<Variables, Result>,
  options?: MutationCallOptions<Variables>,
): MutationOptions<Variables, Result> {
  return {
    mutationKey: [query.name, { hash: query.hash }],
    mutationFn: (variables, context) =>
      callOptimistically(query, variables, { queryClient: context?.client, ...options }),
    retry: false,
  };
}
