import { type ErrorBody, SquealError } from "./errors.ts";
import { exchange, lost, type Outgoing, refusal } from "./http.ts";
import type { JsonValue } from "./json.ts";
import { type CallOptions, type Client, type Definition, defaultClient } from "./settings.ts";
import type { QueryKey } from "./tanstack.ts";
import { decodeResult, encodeVariables } from "./values.ts";

const overlap = (reads: readonly string[] = [], writes: readonly string[] = []): boolean =>
  reads.some((read) => writes.some((write) => read === write || read === "*" || write === "*"));

/** Sends a write. Unless it was certainly refused, the reads that it affects are then fetched again. */
async function write(key: string, path: string, tags: readonly string[] = [], request: Outgoing): Promise<unknown> {
  const { client = defaultClient, queryClient = client.options.queryClient } = request;
  let refused = false;
  try {
    return await exchange(key, path, { ...request, writes: true });
  } catch (error) {
    refused = error instanceof SquealError && error.code !== "OUTCOME_UNKNOWN";
    throw error;
  } finally {
    // The answer may have signed the user in or out.
    client.live?.checkCookies();
    if (!refused) {
      for (const tag of tags) client.written = (client.written ?? new Map()).set(tag, Date.now());
      queryClient?.invalidateQueries({
        predicate: ({ queryKey }) => overlap((queryKey as Partial<QueryKey>)[1]?.squealTags, tags),
      });
    }
  }
}

export interface QueuedRead {
  query: Definition<never>;
  variables: string;
  options: CallOptions;
  resolve(data: unknown): void;
  reject(error: unknown): void;
}

const MAX_BATCH = 50;
const MAX_URL_LENGTH = 2000;

function readAlone(
  { hash, tags, cache = 0 }: Definition<never>,
  variables: string,
  options: CallOptions,
): Promise<unknown> {
  const { client = defaultClient } = options;
  const path = `/q/${hash}${variables === "{}" ? "" : `?variables=${encodeURIComponent(variables)}`}`;
  if (client.options.get === false || path.length > MAX_URL_LENGTH)
    return exchange("data", `/q/${hash}`, { ...options, body: `{"variables":${variables}}` });
  // The browser's own cache knows nothing of this client's writes.
  const recent = [...(client.written ?? [])].flatMap(([tag, time]) => (Date.now() - time < cache * 1000 ? [tag] : []));
  const isStale = overlap(tags, recent) || Date.now() - (client.resetAt ?? 0) < cache * 1000;
  return exchange("data", path, { ...options, cache: isStale ? "no-cache" : undefined });
}

const batchBody = (items: { query: Definition<never>; variables: string }[], atomic: boolean): string =>
  `{"queries":[${items.map(({ query, variables }) => `{"hash":"${query.hash}","variables":${variables}}`)}],"atomic":${atomic}}`;

async function sendReads(reads: QueuedRead[], client: Client): Promise<void> {
  const [first] = reads;
  const request = new AbortController();
  const signals = reads.map(({ options }) => options.signal);
  const abortIfUnwanted = (): void => {
    if (signals.every((signal) => signal?.aborted)) request.abort();
  };
  for (const signal of signals) signal?.addEventListener("abort", abortIfUnwanted);
  try {
    if (first && reads.length === 1) return first.resolve(await readAlone(first.query, first.variables, first.options));
    const body = batchBody(reads, false);
    const results = (await exchange("results", "/batch", { client, body, signal: request.signal })) as Answer[];
    for (const [index, { resolve, reject }] of reads.entries()) {
      const { data, error, status } = results[index] ?? lost(false, "a result is missing", undefined);
      if (error) reject(refusal(error, status, client));
      else resolve(data);
    }
  } catch (error) {
    // Each may fit in a request of its own.
    const tooLarge = reads.length > 1 && (error as SquealError).code === "TOO_LARGE";
    for (const one of reads) {
      if (tooLarge) void sendReads([one], client);
      else one.reject(error);
    }
  } finally {
    for (const signal of signals) signal?.removeEventListener("abort", abortIfUnwanted);
  }
}

function read(query: Definition<never>, variables: string, options: CallOptions): Promise<unknown> {
  const { client = defaultClient, signal } = options;
  if (!client.options.batch || options.headers || query.cache) return readAlone(query, variables, options);
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    signal?.addEventListener("abort", () => reject(signal.reason), { once: true });
    client.queued ??= [];
    if (client.queued.push({ query, variables, options, resolve, reject }) > 1) return;
    setTimeout(() => {
      const reads = client.queued?.splice(0).filter((one) => !one.options.signal?.aborted) ?? [];
      while (reads.length > 0) void sendReads(reads.splice(0, MAX_BATCH), client);
    });
  });
}

export interface Answer {
  data?: unknown;
  error?: ErrorBody;
  status?: number;
}

export async function call<Variables, Result>(
  query: Definition<Variables, Result>,
  variables: Variables,
  options: CallOptions = {},
): Promise<Result> {
  const json = encodeVariables(query, variables);
  const data = await (query.kind === "read"
    ? read(query, json, options)
    : write("data", `/q/${query.hash}`, query.tags, { ...options, body: `{"variables":${json}}` }));
  return decodeResult(query, data, options.client ?? defaultClient);
}

/** A mutation with its variables, for `atomic`. */
export interface Step<Result = unknown> {
  query: Definition<never, Result>;
  variables: unknown;
}

/**
 * Runs mutations in order, in one transaction: all of them are committed, or none is.
 * @example const [note] = await atomic([addNoteStep({ body }), deleteDraftStep({ id })]);
 */
export async function atomic<const Results extends readonly unknown[]>(
  steps: { readonly [Index in keyof Results]: Step<Results[Index]> },
  options: CallOptions = {},
): Promise<Results> {
  const items = steps.map(({ query, variables }) => ({ query, variables: encodeVariables(query, variables) }));
  const tags = items.flatMap(({ query }) => query.tags ?? []);
  const results = (await write("results", "/batch", tags, { ...options, body: batchBody(items, true) })) as Answer[];
  return items.map(({ query }, index) =>
    decodeResult(query, results[index]?.data, options.client ?? defaultClient),
  ) as unknown as Results;
}

/**
 * Calls a whitelist entry by its hash, with no validation on this side.
 * @example const rows = await squeal<{ name: string }>("9f2c41d07be35a18", { variables: { age: 30 } });
 */
export function squeal<Row = JsonValue, Result = Row[]>(
  hash: string,
  { variables = {}, ...options }: CallOptions & { variables?: object } = {},
): Promise<Result> {
  return call<object, Result>({ name: hash, hash: encodeURIComponent(hash), kind: "mutation" }, variables, options);
}
