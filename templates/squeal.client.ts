import * as T from "@sinclair/typebox";
import { Errors, type ValueError } from "@sinclair/typebox/errors";

export type JsonValue = string | number | boolean | null | JsonValue[] | { [key: string]: JsonValue };

export type ErrorCode =
  | "BAD_REQUEST"
  | "INVALID_VARIABLES"
  | "UNAUTHENTICATED"
  | "SCOPE_REJECTED"
  | "FORBIDDEN"
  | "UNKNOWN_QUERY"
  | "METHOD_NOT_ALLOWED"
  | "TOO_LARGE"
  | "UNSUPPORTED_MEDIA_TYPE"
  | "CONSTRAINT_VIOLATION"
  | "CONFLICT"
  | "UNEXPECTED_ROW_COUNT"
  | "RAISED"
  | "RATE_LIMITED"
  | "UNAVAILABLE"
  | "INTERNAL"
  | "TIMEOUT"
  /** A mutation may or may not have been committed. */
  | "OUTCOME_UNKNOWN"
  /** No answer came from the server for a read. */
  | "NETWORK"
  /** The answer does not match the generated type. A mutation was committed all the same. */
  | "INVALID_RESULT";

export interface ErrorBody {
  code: ErrorCode;
  message: string;
  requestId?: string;
  details?: unknown;
  index?: number;
}

export class SquealError<Constraint extends string = string> extends Error {
  override readonly name = "SquealError";
  readonly code: ErrorCode;
  /** The HTTP status, or 0 if no response came. */
  readonly status: number;
  /** Finds this request in the server's log. */
  readonly requestId: string | undefined;
  /** For INVALID_VARIABLES and INVALID_RESULT, a list of `{ path, message }`. */
  readonly details: unknown;
  /** For CONSTRAINT_VIOLATION. */
  readonly constraint: Constraint | undefined;
  /** For `atomic`: the step that failed. */
  readonly index: number | undefined;

  constructor({ code, message, requestId, details, index }: ErrorBody, status = 0) {
    super(message);
    this.code = code;
    this.status = status;
    this.requestId = requestId;
    this.details = details;
    this.index = index;
    this.constraint = (details as { constraint?: Constraint } | undefined)?.constraint;
  }
}

type HeaderMap = Record<string, string> | [string, string][] | Headers;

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

interface QueryFilters {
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
  variables?: T.TSchema;
  /** Checks the whole result; for a stream, each row. */
  result?: T.TSchema;
  /** Never set. It carries the types. */
  signature?: (variables: Variables) => Result;
}

const defaultClient: Client = { options: {} };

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

/** A schema for a rule that TypeBox has no type for. */
function refined<Value>(expected: string, check: (value: unknown) => boolean, options: object): T.TUnsafe<Value> {
  T.TypeRegistry.Set<{ check: typeof check }>("Squeal", (schema, value) => schema.check(value));
  return T.Unsafe<Value>({ ...options, [T.Kind]: "Squeal", expected, check });
}

/** A number that may be NaN or infinite. With `fromString`, it arrives as a string of digits. */
export function Float(options: { fromString?: boolean } = {}): T.TUnsafe<number> {
  return refined("a number", (value) => typeof value === "number", { type: "number", ...options });
}

/** A string whose length counts characters, as Postgres does. */
export function Text(
  expected: string,
  options: { minLength?: number; maxLength?: number; pattern?: string },
): T.TUnsafe<string> {
  const { minLength = 0, maxLength = Number.POSITIVE_INFINITY, pattern = "" } = options;
  const matcher = new RegExp(pattern, "u");
  const fits = (length: number): boolean => length >= minLength && length <= maxLength;
  const check = (value: unknown): boolean =>
    typeof value === "string" && fits([...value].length) && matcher.test(value);
  return refined(expected, check, { type: "string", ...options });
}

/** The last instant that a Date can hold stands for Postgres's infinity. */
const INFINITE_DATE = 8.64e15;

function fromWire(schema: T.TSchema, value: unknown): unknown {
  if (typeof value !== "string") return value;
  switch (schema["type"]) {
    case "Uint8Array":
      return Uint8Array.from(atob(value), (character) => character.charCodeAt(0));
    case "bigint":
      return BigInt(value);
    case "Date":
      if (value.endsWith("infinity")) return new Date(value === "infinity" ? INFINITE_DATE : -INFINITE_DATE);
      return new Date(/T.*\d$/.test(value) ? `${value}Z` : value);
    case "number":
    case "integer":
      return schema["fromString"] || /^(NaN|-?Infinity)$/.test(value) ? Number(value) : value;
    default:
      return value;
  }
}

function toWire(schema: T.TSchema, value: unknown): unknown {
  if (value instanceof Uint8Array) return btoa(Array.from(value, (byte) => String.fromCharCode(byte)).join(""));
  if (value instanceof Date && schema["type"] === "Date") {
    if (Math.abs(+value) === INFINITE_DATE) return +value > 0 ? "infinity" : "-infinity";
    return schema["dayOnly"] ? value.toISOString().split("T")[0] : value.toISOString();
  }
  return typeof value === "bigint" || (typeof value === "number" && !Number.isFinite(value)) ? String(value) : value;
}

const isPlain = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !(value instanceof Date || value instanceof Uint8Array);

/** A copy of `value`, with `leaf` applied wherever the schema describes a single value. */
function convert(schema: T.TSchema | undefined, value: unknown, leaf: typeof toWire): unknown {
  if (!schema || typeof schema !== "object") return value;
  if (T.KindGuard.IsUnion(schema)) {
    const members = schema.anyOf.filter((member) => member["type"] !== "null" && !("const" in member));
    const passes = (member: T.TSchema, candidate: unknown): boolean => !Errors(member, candidate).First();
    // Text such as "NaN" stays text wherever the union allows that.
    const chosen =
      members.length < 2
        ? members[0]
        : (members.find((member) => passes(member, value)) ??
          members.find((member) => passes(member, convert(member, value, leaf))));
    return schema.anyOf.some((member) => member["const"] === value) ? value : convert(chosen, value, leaf);
  }
  if (!isPlain(value)) return leaf(schema, value);
  const { items, properties, additionalProperties } = schema as T.TSchema & Record<string, never>;
  if (Array.isArray(value)) return value.map((item, index) => convert(items?.[index] ?? items, item, leaf));
  if (!properties) return value;
  const entries = Object.entries(value);
  return Object.fromEntries(
    entries.map(([key, member]) => [key, convert(properties[key] ?? additionalProperties, member, leaf)]),
  );
}

function describe(error: ValueError): { path: string; message: string } {
  const inner = error.errors[0]?.First();
  if (inner && !T.KindGuard.IsLiteral(inner.schema)) return describe(inner);
  return {
    path: error.path,
    message: error.schema["expected"] ? `Expected ${error.schema["expected"]}` : error.message,
  };
}

function validate(
  { name }: Definition<never>,
  schema: T.TSchema,
  value: unknown,
  code: ErrorCode,
  status: number,
): void {
  const details = [];
  for (const error of Errors(schema, value)) if (details.push(describe(error)) === 20) break;
  const [first] = details;
  if (first) throw new SquealError({ code, message: `${name}${first.path}: ${first.message}`, details }, status);
}

/** The variables as JSON, once they have passed their schema. */
export function encodeVariables(query: Definition<never>, variables: unknown): string {
  // Without a prototype, a variable called `constructor` is absent when left out.
  const own =
    isPlain(variables) && !Array.isArray(variables) ? Object.setPrototypeOf({ ...variables }, null) : variables;
  if (query.variables) validate(query, query.variables, own, "INVALID_VARIABLES", 400);
  const { rawJSON } = JSON as { rawJSON?: (text: string) => unknown };
  const exact = (key: string, value: unknown): unknown => {
    const isLost = typeof value === "number" ? !Number.isFinite(value) : value instanceof Map || value instanceof Set;
    if (isLost || typeof value === "bigint")
      throw new SquealError({ code: "INVALID_VARIABLES", message: `${query.name}: JSON cannot hold "${key}"` }, 400);
    return rawJSON && Object.is(value, -0) ? rawJSON("-0") : value;
  };
  return JSON.stringify(convert(query.variables, own, toWire), exact);
}

export function decodeResult<Result>(query: Definition<never, Result>, data: unknown, { options }: Client): Result {
  if (query.result?.["type"] === "void") return undefined as Result;
  const result = convert(query.result, data, fromWire);
  if (query.result && options.validateResults !== false) validate(query, query.result, result, "INVALID_RESULT", 200);
  return result as Result;
}

function baseUrl({ options }: Client): string {
  return (options.url ?? ("location" in globalThis && "document" in globalThis ? "" : "http://127.0.0.1:3773")).replace(
    /\/+$/,
    "",
  );
}

async function headersOf({ options }: Client, extra?: HeaderMap): Promise<Headers> {
  const headers = new Headers(typeof options.headers === "function" ? await options.headers() : options.headers);
  new Headers(extra).forEach((value, name) => {
    headers.set(name, value);
  });
  return headers;
}

/** When no answer from Squeal arrives, a write may still have happened. */
function lost(writes: boolean, cause: unknown, signal: AbortSignal | undefined, status = 0): never {
  if (signal?.aborted) throw signal.reason;
  if (cause instanceof SquealError) throw cause;
  const message = `No complete answer came from the server: ${status || cause}`;
  throw Object.assign(new SquealError({ code: writes ? "OUTCOME_UNKNOWN" : "NETWORK", message }, status), { cause });
}

function refusal(body: ErrorBody, status: number | undefined, { options }: Client): SquealError {
  const error = new SquealError(body, status);
  if (error.code === "UNKNOWN_QUERY") options.onUnknownQuery?.(error);
  return error;
}

interface Outgoing extends CallOptions {
  /** Without one, the request is a GET. */
  body?: string;
  writes?: boolean;
  cache?: "no-cache" | undefined;
}

async function send(
  path: string,
  { client = defaultClient, signal, body, writes = false, cache, headers: extra }: Outgoing,
): Promise<Response> {
  const { credentials, fetch: transport = fetch } = client.options;
  const headers = await headersOf(client, extra);
  if (body) headers.set("content-type", "application/json");
  if (client.position) headers.set("x-squeal-position", client.position);
  const init = { method: body ? "POST" : "GET", headers, body, credentials, signal, cache } as RequestInit;
  const response = await transport(baseUrl(client) + path, init).catch((cause) => lost(writes, cause, signal));
  const position = response.headers.get("x-squeal-position") ?? "";
  if (position > (client.position ?? "")) client.position = position;
  if (response.ok) return response;
  const answer = (await response.json().catch(() => undefined)) as { error?: ErrorBody } | undefined;
  if (answer?.error?.code) throw refusal(answer.error, response.status, client);
  return lost(writes, undefined, signal, response.status);
}

/** Sends a request, and takes one key from its JSON answer. */
async function exchange(key: string, path: string, request: Outgoing): Promise<unknown> {
  const { writes = false, signal } = request;
  const answer: unknown = await (await send(path, request)).json().catch((cause) => lost(writes, cause, signal));
  return isPlain(answer) && key in answer ? answer[key] : lost(writes, `it has no "${key}"`, signal);
}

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

interface QueuedRead {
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

interface Answer {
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

/** Asks for a blank line after the last row, since a proxy can make a cut response look finished. */
const MARKED_STREAM = "application/x-ndjson; end=blank-line";

/** Yields rows as they arrive. Leaving the loop ends the request; a stream that breaks off throws. */
export async function* stream<Variables, Row>(
  query: Definition<Variables, Row>,
  variables: Variables,
  options: CallOptions = {},
): AsyncGenerator<Row, void> {
  const { client = defaultClient, signal } = options;
  const stop = new AbortController();
  const both = signal ? AbortSignal.any([signal, stop.signal]) : stop.signal;
  const headers = new Headers(options.headers);
  headers.set("accept", MARKED_STREAM);
  const response = await send(`/q/${query.hash}`, {
    ...options,
    headers,
    body: `{"variables":${encodeVariables(query, variables)}}`,
    signal: both,
  });
  const reader = response.body?.getReader();
  const decoder = new TextDecoder();
  // An older server sends no end mark, and does not promise one.
  const promisesEnd = response.headers.get("content-type")?.includes("end=blank-line");
  let unfinished = "";
  // Every row ends in a line break. Text without one is the server's error, or a row cut short.
  const brokeOff = (cause: unknown): never => {
    const reported = /^\{"error":(\{"code".*\})\}$/.exec(unfinished)?.[1];
    return lost(false, reported ? new SquealError(JSON.parse(reported), response.status) : cause, signal);
  };
  try {
    for (let chunk = await reader?.read().catch(brokeOff); chunk?.value; chunk = await reader?.read().catch(brokeOff)) {
      const lines = (unfinished + decoder.decode(chunk.value, { stream: true })).split("\n");
      unfinished = lines.pop() ?? "";
      for (const line of lines) {
        if (line === "") return;
        yield decodeResult(query, JSON.parse(line), client);
      }
    }
    if (unfinished || promisesEnd) brokeOff("the stream was cut short");
  } finally {
    stop.abort();
  }
}

export interface LiveOptions extends Pick<CallOptions, "client" | "headers"> {
  /**
   * The subscription has ended, as when a scope refuses it. Or the socket cannot be opened: then the code is NETWORK,
   * the client keeps trying, and results may follow. A connection that is lost and soon made again is not an error.
   */
  onError?: (error: SquealError) => void;
}

type PlainHeaders = Record<string, string>;

interface Subscriber extends LiveOptions {
  query: Definition<never>;
  variables: string;
  onData(data: unknown): void;
  /** The last result, so that the same one after a reconnect is not passed on. */
  last?: string | undefined;
  /** It has been told that the socket cannot be opened. */
  warned?: boolean;
  /** It has had a second try since a 401, and no result since. */
  retried?: boolean;
}

/** A subscriber as the server knows it, on one socket. */
interface Subscription {
  subscriber: Subscriber;
  headers?: PlainHeaders;
  answered?: boolean;
}

interface LiveMessage extends Answer {
  id: number;
  /** The headers that scopes have read, and the query string that asks whether the cookies have changed. */
  basis?: { headers: string[]; check?: string };
  text: string;
}

const LIVE_TIMEOUT_MS = 10_000;
/** How many failed connections a subscriber waits out in silence. One that has a result waits out a restart. */
const QUIET_FAILURES = { withoutResult: 3, withResult: 9 };
/** The user may have signed in or out in another tab. */
const RETURN_EVENTS = ["focus", "visibilitychange"];

const host = globalThis as Partial<Pick<EventTarget, "addEventListener" | "removeEventListener">> & {
  location?: { href: string };
};

function plainHeaders(...layers: (HeaderMap | undefined)[]): PlainHeaders {
  const plain: PlainHeaders = {};
  for (const layer of layers) {
    new Headers(layer).forEach((value, name) => {
      plain[name] = value;
    });
  }
  return plain;
}

/** The names, among those that scopes have read, of the headers that differ. */
function changedHeaders({ basis }: LiveMessage, before: PlainHeaders, now: PlainHeaders): string[] {
  const read = basis?.headers ?? ["authorization"];
  return (read.includes("*") ? Object.keys({ ...before, ...now }) : read).filter((name) => before[name] !== now[name]);
}

/**
 * One WebSocket for all of a client's subscriptions. It closes with the last of them.
 * A result is passed on only if the cookies and headers that it was read with are still the caller's.
 */
class LiveConnection {
  private readonly client: Client;
  private readonly subscribers = new Set<Subscriber>();
  private readonly subscriptions = new Map<number, Subscription>();
  /** The subscribers whose first result needs no check of the handshake, which was made after they subscribed. */
  private fresh = new Set<Subscriber>();
  /** Each subscription's latest message, while it waits to be checked. */
  private readonly inbox = new Map<number, LiveMessage>();
  private socket: WebSocket | undefined;
  private handshake: PlainHeaders = {};
  private timer: ReturnType<typeof setTimeout> | undefined;
  /** Counts the sockets given up, so that work begun for one of them can tell. */
  private generation = 0;
  private lastId = 0;
  private failures = 0;
  private needsProof = false;
  private check: string | undefined;
  private checkWanted = false;
  private checking = false;

  constructor(client: Client) {
    this.client = client;
    for (const event of RETURN_EVENTS) host.addEventListener?.(event, this.checkCookies);
    void this.connect();
  }

  add(subscriber: Subscriber): () => void {
    this.subscribers.add(subscriber);
    if (this.socket?.readyState === 1) void this.announce(subscriber);
    return () => this.remove(subscriber);
  }

  reset(): void {
    for (const subscriber of this.subscribers) subscriber.last = undefined;
    this.failures = 0;
    void this.connect();
  }

  /** Opens the socket again if the cookies that its results depend on have changed. */
  checkCookies = (): void => {
    this.fresh.clear();
    this.checkWanted = true;
    void this.readInbox();
  };

  private remove(subscriber: Subscriber): void {
    if (!this.subscribers.delete(subscriber)) return;
    this.fresh.delete(subscriber);
    this.withdraw(subscriber);
    if (this.subscribers.size > 0) return;
    this.client.live = undefined;
    for (const event of RETURN_EVENTS) host.removeEventListener?.(event, this.checkCookies);
    this.disconnect();
  }

  private withdraw(subscriber: Subscriber): void {
    for (const [id, subscription] of this.subscriptions) {
      if (subscription.subscriber !== subscriber) continue;
      this.subscriptions.delete(id);
      if (this.socket?.readyState === 1) this.socket.send(`{"id":${id}}`);
    }
  }

  private fail(subscriber: Subscriber, error: unknown): void {
    if (!this.subscribers.has(subscriber)) return;
    this.remove(subscriber);
    const message = String(error);
    notify(
      subscriber.onError ?? console.error,
      error instanceof SquealError ? error : new SquealError({ code: "NETWORK", message }),
    );
  }

  private disconnect(): void {
    const { socket } = this;
    this.generation++;
    this.socket = undefined;
    this.check = undefined;
    this.subscriptions.clear();
    this.inbox.clear();
    clearTimeout(this.timer);
    socket?.close();
  }

  /** Asks the server about the socket, by a request with the cookies that a handshake would have now. */
  private async ask(method: string, search: string): Promise<{ same?: boolean; proof?: string | null }> {
    const { fetch: transport = fetch } = this.client.options;
    const init = {
      method,
      headers: this.handshake,
      credentials: "include",
      signal: AbortSignal.timeout(LIVE_TIMEOUT_MS),
    };
    try {
      return {
        ...((await (await transport(`${baseUrl(this.client)}/live?${search}`, init as RequestInit)).json()) as object),
      };
    } catch {
      return {};
    }
  }

  private async connect(): Promise<void> {
    this.disconnect();
    const { client, generation } = this;
    const isCurrent = (): boolean => generation === this.generation;
    // This also waits for the subscribers of the same tick.
    const answer = await (this.needsProof ? this.ask("POST", "proof") : undefined);
    if (!isCurrent()) return;
    this.fresh = new Set(this.subscribers);
    try {
      const page = host.location?.href;
      // Only outside a browser can the handshake carry headers.
      const headers = page ? {} : plainHeaders(await headersOf(client).catch(() => undefined));
      if (!isCurrent()) return;
      const path = answer?.proof ? `/live?proof=${answer.proof}` : "/live";
      const url = new URL(baseUrl(client) + path, page).href.replace(/^http/, "ws");
      const Socket = (client.options.WebSocket ?? WebSocket) as new (url: string, options?: object) => WebSocket;
      const socket = Object.keys(headers).length === 0 ? new Socket(url) : new Socket(url, { headers });
      let opened = false;
      const onLoss = (): void => {
        if (!isCurrent()) return;
        // Behind a proxy that replaces Host, the server needs proof that the page is its own.
        if (page && !opened) this.needsProof = true;
        this.retry();
      };
      this.socket = socket;
      this.handshake = headers;
      this.timer = setTimeout(onLoss, LIVE_TIMEOUT_MS);
      socket.onopen = () => {
        if (!isCurrent()) return;
        opened = true;
        clearTimeout(this.timer);
        for (const subscriber of this.subscribers) void this.announce(subscriber);
      };
      socket.onmessage = ({ data }) => isCurrent() && this.receive(String(data));
      socket.onerror = () => undefined;
      socket.onclose = onLoss;
    } catch (error) {
      for (const subscriber of [...this.subscribers]) this.fail(subscriber, error);
    }
  }

  private retry(): void {
    this.disconnect();
    const wait = Math.min(5000, 100 * 2 ** this.failures++) * (0.5 + Math.random());
    this.timer = setTimeout(() => this.connect(), wait);
    const message =
      "The WebSocket for live queries cannot be opened. Check that the server is up, that a proxy passes on " +
      "Upgrade and Host, and that server.origins lists a page on another origin.";
    for (const subscriber of [...this.subscribers]) {
      const patience = subscriber.last ? QUIET_FAILURES.withResult : QUIET_FAILURES.withoutResult;
      if (subscriber.warned || this.failures <= patience || !this.subscribers.has(subscriber)) continue;
      subscriber.warned = true;
      subscriber.last = undefined;
      notify(subscriber.onError ?? console.error, new SquealError({ code: "NETWORK", message }));
    }
  }

  /** Each announcement has a new id, so that a late message for the one before is not taken for its answer. */
  private async announce(subscriber: Subscriber): Promise<void> {
    const id = ++this.lastId;
    const subscription: Subscription = { subscriber };
    this.subscriptions.set(id, subscription);
    try {
      subscription.headers = plainHeaders(await headersOf(this.client, subscriber.headers));
      const headers = JSON.stringify({ ...subscription.headers, "x-squeal-basis": "1" });
      const message = `{"id":${id},"hash":"${subscriber.query.hash}","variables":${subscriber.variables},"headers":${headers}}`;
      // The server would close the socket, and take the other subscriptions with it.
      if (new Blob([message]).size > 65_536)
        throw new SquealError({ code: "TOO_LARGE", message: "A subscription takes at most 64 KiB." }, 413);
      if (this.subscriptions.has(id) && this.socket?.readyState === 1) this.socket.send(message);
    } catch (error) {
      if (this.subscriptions.has(id)) this.fail(subscriber, error);
    }
  }

  private receive(text: string): void {
    const message: LiveMessage = { ...JSON.parse(text), text };
    this.failures = 0;
    // A cookie that this client sent itself is compared as a header.
    if (this.handshake["cookie"]) delete message.basis?.check;
    if (!message.error) this.check = message.basis?.check;
    this.inbox.set(message.id, message);
    void this.readInbox();
  }

  /** Messages that arrive during a check wait for the next, since the cookies may have changed after it began. */
  private async readInbox(): Promise<void> {
    if (this.checking) return;
    this.checking = true;
    while (this.inbox.size > 0 || this.checkWanted) {
      const messages = [...this.inbox.values()];
      const check = this.checkWanted ? this.check : undefined;
      this.inbox.clear();
      this.checkWanted = false;
      await this.checkAndDeliver(messages, check);
    }
    this.checking = false;
  }

  /** A first answer on new credentials is taken as it is, or credentials that change with each use would never give one. */
  private doubts({ id, status }: LiveMessage): { handshake: boolean; headers: boolean } {
    const subscription = this.subscriptions.get(id);
    if (!subscription) return { handshake: false, headers: false };
    const headers = !!subscription.answered || (status === 401 && !subscription.subscriber.retried);
    return { handshake: headers || !this.fresh.has(subscription.subscriber), headers };
  }

  private async checkAndDeliver(messages: LiveMessage[], wanted: string | undefined): Promise<void> {
    const { generation } = this;
    const doubted = messages.filter((message) => this.doubts(message).handshake);
    const checks = new Set([wanted, ...doubted.map(({ basis }) => basis?.check)]);
    const answers = await Promise.all([...checks].map((check) => (check ? this.ask("GET", check) : { same: true })));
    let isStale = answers.some(({ same }) => !same);
    let now: PlainHeaders = {};
    try {
      if (doubted.some(({ basis }) => basis?.headers.length !== 0)) now = plainHeaders(await headersOf(this.client));
    } catch (error) {
      for (const { id } of doubted) {
        const subscription = this.subscriptions.get(id);
        if (subscription) this.fail(subscription.subscriber, error);
      }
    }
    if (generation !== this.generation) return;

    const outdated = new Set<LiveMessage>();
    for (const message of doubted) {
      const { subscriber, headers = {} } = this.subscriptions.get(message.id) ?? {};
      if (!subscriber) continue;
      const current = plainHeaders(now, subscriber.headers);
      // A subscription's own Authorization replaces the handshake's. Other headers may not.
      const inHandshake = host.location ? [] : changedHeaders(message, this.handshake, now);
      if (inHandshake.some((name) => name !== "authorization" || !current[name])) isStale = true;
      if (this.doubts(message).headers && changedHeaders(message, headers, current).length > 0) outdated.add(message);
      if (message.status === 401) subscriber.retried = true;
    }
    if (isStale) return void this.connect();
    for (const message of messages) {
      const subscription = this.subscriptions.get(message.id);
      if (!subscription) continue;
      if (outdated.has(message)) {
        this.withdraw(subscription.subscriber);
        void this.announce(subscription.subscriber);
      } else {
        this.deliver(subscription, message);
      }
    }
  }

  private deliver(subscription: Subscription, { data, error, status, text }: LiveMessage): void {
    const { subscriber } = subscription;
    const result = text.slice(text.indexOf('"data":'));
    subscription.answered = true;
    subscriber.warned = false;
    subscriber.retried = false;
    try {
      if (error) throw refusal(error, status, this.client);
      if (subscriber.last === result) return;
      subscriber.last = result;
      notify(subscriber.onData, decodeResult(subscriber.query, data, this.client));
    } catch (thrown) {
      this.fail(subscriber, thrown);
    }
  }
}

/** What one subscriber's callback throws is reported as uncaught, and keeps nothing from the others. */
function notify<Value>(callback: (value: Value) => void, value: Value): void {
  try {
    callback(value);
  } catch (error) {
    setTimeout(() => {
      throw error;
    });
  }
}

/** Calls `onData` with the result now, and again whenever it changes. Returns the function that unsubscribes. */
export function subscribe<Variables, Result>(
  query: Definition<Variables, Result>,
  variables: Variables,
  onData: (data: Result) => void,
  options: LiveOptions = {},
): () => void {
  const { client = defaultClient } = options;
  const subscriber = { ...options, query, variables: encodeVariables(query, variables), onData };
  client.live ??= new LiveConnection(client);
  return client.live.add(subscriber);
}

export interface LiveState<Result> {
  data: Result | undefined;
  error: SquealError | null;
  isPending: boolean;
}

/** A subscription as a store, in the form that React's useSyncExternalStore takes. A symbol in place of variables skips it. */
export function liveStore<Variables, Result>(
  query: Definition<Variables, Result>,
  variables: Variables | symbol,
  options?: LiveOptions,
): [
  subscribe: (onChange: () => void) => () => void,
  current: () => LiveState<Result>,
  onServer: () => LiveState<Result>,
] {
  const pending: LiveState<Result> = { data: undefined, error: null, isPending: true };
  const { client = defaultClient } = options ?? {};
  let state = pending;
  const start = (onChange: () => void): (() => void) => {
    if (typeof variables === "symbol") return () => undefined;
    const update = (data: Result | undefined, error: SquealError | null): void => {
      state = { data, error, isPending: false };
      onChange();
      if (error) options?.onError?.(error);
    };
    let unsubscribe: (() => void) | undefined;
    // A reset also revives a subscription that was refused before the user signed in.
    const restart = (): void => {
      unsubscribe?.();
      if (state !== pending) {
        state = pending;
        onChange();
      }
      try {
        const onError = (error: SquealError): void => update(undefined, error);
        unsubscribe = subscribe(query, variables, (data) => update(data, null), { ...options, onError });
      } catch (error) {
        update(undefined, error as SquealError);
      }
    };
    client.stores = (client.stores ?? new Set()).add(restart);
    restart();
    return () => {
      client.stores?.delete(restart);
      unsubscribe?.();
    };
  };
  return [start, () => state, () => state];
}

/** The part of React that live hooks use. This file imports no framework, so it is passed in. */
interface Hooks {
  useMemo<Value>(create: () => Value, dependencies: unknown[]): Value;
  useSyncExternalStore<State>(
    subscribe: (onChange: () => void) => () => void,
    current: () => State,
    onServer: () => State,
  ): State;
}

/** Subscribes again only when the content of the variables or headers changes, not their identity. */
export function useLive<Variables, Result>(
  hooks: Hooks,
  query: Definition<Variables, Result>,
  variables: Variables | symbol,
  options?: LiveOptions,
): LiveState<Result> {
  const key = JSON.stringify([queryKey(query, variables), options?.headers]);
  const store = hooks.useMemo(() => liveStore(query, variables, options), [key, options?.client]);
  return hooks.useSyncExternalStore(...store);
}

/** Anything after these, such as a page marker of your own, keeps automatic invalidation working. */
export type QueryKey = readonly [
  name: string,
  query: { hash: string; squealTags: readonly string[] },
  variables: unknown,
];

export interface QueryOptions<Result, Skip = never> {
  queryKey: QueryKey;
  queryFn: ((context: { signal: AbortSignal; client?: QueryCache }) => Promise<Result>) | Skip;
  retry: (failures: number, error: Error) => boolean;
}

export interface MutationOptions<Variables, Result> {
  mutationKey: readonly [name: string, query: { hash: string }];
  mutationFn: (variables: Variables, context?: { client?: QueryCache }) => Promise<Result>;
  retry: false;
}

/** The same request would be refused again after a 4xx, and would bring the same wrong result. */
function retry(failures: number, error: Error): boolean {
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

function rememberCache(cache: QueryCache | undefined, { client = defaultClient }: CallOptions = {}): void {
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
  options?: CallOptions,
): MutationOptions<Variables, Result> {
  return {
    mutationKey: [query.name, { hash: query.hash }],
    mutationFn: (variables, context) => call(query, variables, { queryClient: context?.client, ...options }),
    retry: false,
  };
}
