import type * as T from "@sinclair/typebox";
import type { QueuedRead } from "./calls.ts";
import type { SquealError } from "./errors.ts";
import type { LiveConnection } from "./live-connection.ts";

export type HeaderMap = Record<string, string> | [string, string][] | Headers;

export interface ClientOptions {
  /** The default is the page's own origin, or http://127.0.0.1:3773 outside a browser. */
  url?: string;
  /** A function is called for each request, so that it can hand out a fresh token. */
  headers?: HeaderMap | (() => HeaderMap | Promise<HeaderMap>);
  /** "include" sends cookies to another origin. */
  credentials?: "omit" | "same-origin" | "include";
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
  /** false skips the check of results against their types. */
  validateResults?: boolean;
  /** true lets reads that start in the same tick share one request. */
  batch?: boolean;
  /** false sends reads by POST, which keeps their variables out of URLs and so out of proxies' logs. */
  get?: boolean;
  /** The server no longer knows a query, so this page is from an earlier release. Offer a reload. */
  onUnknownQuery?: (error: SquealError) => void;
  /** Lets a mutation that is called directly, not through a hook, refresh the reads that it affects. */
  queryClient?: QueryCache;
  /** For live queries where there is no global WebSocket. */
  WebSocket?: new (
    url: string,
    options?: never,
  ) => WebSocket;
}

/** The part of TanStack's QueryClient that Squeal uses. */
export interface QueryCache {
  invalidateQueries(filters: QueryFilters): unknown;
  resetQueries?(filters: QueryFilters): unknown;
}

export interface QueryFilters {
  predicate: (query: { queryKey: readonly unknown[] }) => boolean;
}

export interface Client {
  readonly options: ClientOptions;
  /** When this client last wrote to each tag. */
  written?: Map<string, number>;
  /** How far the database's log had got after its last write. A replica must be as far to answer it. */
  position?: string;
  queued?: QueuedRead[] | undefined;
  live?: LiveConnection | undefined;
  /** The query clients that hold its results, and the hooks that show its live ones. `resetSqueal` empties both. */
  caches?: QueryCache[];
  stores?: Set<() => void>;
  resetAt?: number;
}

export interface CallOptions {
  /** From `createClient`. The default is the one that `configureSqueal` sets up. */
  client?: Client;
  signal?: AbortSignal;
  headers?: HeaderMap;
  queryClient?: QueryCache | undefined;
}

/** What generated code knows of a query. */
export interface Definition<Variables = unknown, Result = unknown> {
  name: string;
  hash: string;
  kind: "read" | "mutation";
  /** Stand-ins for the tables that it reads or writes; "*" for any. */
  tags?: readonly string[];
  /** Seconds for which its answer may be cached. */
  cache?: number;
  /** From `@page`: the variables that say where a page starts, each with its key in a row. `:pluck` has no key. */
  page?: readonly { variable: string; key?: string }[];
  variables?: T.TSchema;
  /** Checks the whole result; for a stream, each row. */
  result?: T.TSchema;
  /** From `client.types`: a fraction inside JSON may lose digits, as a `numeric` column does. */
  roundsFractions?: boolean;
  /** Never set. It carries the types. */
  signature?: (variables: Variables) => Result;
}

export const defaultClient: Client = { options: {} };

/** Sets up the client that generated functions use by default. Later calls add to earlier ones. */
export function configureSqueal(options: ClientOptions): void {
  Object.assign(defaultClient.options, options);
}

/**
 * A client with settings of its own. In server rendering, make one for each request.
 * @example listNotesQuery({}, { client: createClient({ url, headers: { cookie } }) })
 */
export function createClient(options: ClientOptions = {}): Client {
  return { options };
}
