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
  invalidateQueries(filters: { predicate: (query: { queryKey: readonly unknown[] }) => boolean }): unknown;
}

export interface Client {
  readonly options: ClientOptions;
  /** When this client last wrote to each tag. */
  written?: Map<string, number>;
  /** How far the database's log had got after its last write. A replica must be as far to answer it. */
  position?: string;
  queued?: QueuedRead[] | undefined;
  live?: LiveConnection | undefined;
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
  return exchange("data", path, { ...options, cache: overlap(tags, recent) ? "no-cache" : undefined });
}

const batchBody = (items: { query: Definition<never>; variables: string }[], atomic: boolean): string =>
  `{"queries":[${items.map(({ query, variables }) => `{"hash":"${query.hash}","variables":${variables}}`)}],"atomic":${atomic}}`;

async function sendReads(reads: QueuedRead[], client: Client): Promise<void> {
  const [first] = reads;
  try {
    if (first && reads.length === 1) return first.resolve(await readAlone(first.query, first.variables, first.options));
    const results = (await exchange("results", "/batch", { client, body: batchBody(reads, false) })) as Answer[];
    for (const [index, { resolve, reject }] of reads.entries()) {
      const { data, error, status } = results[index] ?? lost(false, "a result is missing", undefined);
      if (error) reject(refusal(error, status, client));
      else resolve(data);
    }
  } catch (error) {
    // Each may fit in a request of its own.
    const tooLarge = reads.length > 1 && (error as SquealError).code === "TOO_LARGE";
    for (const one of reads) tooLarge ? void sendReads([one], client) : one.reject(error);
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
  /** The subscription has ended, as when its token has expired. A lost connection is not an error: it is made again. */
  onError?: (error: SquealError) => void;
}

interface Subscriber extends LiveOptions {
  query: Definition<never>;
  variables: string;
  onData(data: unknown): void;
  /** The last message, so that the same result after a reconnect is not passed on. */
  last?: string;
}

/** One WebSocket for all of a client's subscriptions. It closes with the last of them. */
class LiveConnection {
  private readonly client: Client;
  private readonly subscribers = new Map<number, Subscriber>();
  private socket: WebSocket | undefined;
  private timer: ReturnType<typeof setTimeout> | undefined;
  private lastId = 0;
  private failures = 0;

  constructor(client: Client) {
    this.client = client;
    void this.connect();
  }

  add(subscriber: Subscriber): () => void {
    const id = ++this.lastId;
    this.subscribers.set(id, subscriber);
    void this.announce(id);
    return () => this.remove(id);
  }

  private remove(id: number): void {
    if (!this.subscribers.delete(id)) return;
    if (this.socket?.readyState === 1) this.socket.send(`{"id":${id}}`);
    if (this.subscribers.size > 0) return;
    this.client.live = undefined;
    clearTimeout(this.timer);
    this.socket?.close();
  }

  private fail(id: number, error: unknown): void {
    const { onError = console.error } = this.subscribers.get(id) ?? {};
    this.remove(id);
    onError(error instanceof SquealError ? error : new SquealError({ code: "NETWORK", message: String(error) }));
  }

  private async connect(): Promise<void> {
    const { client } = this;
    const headers = await plainHeaders(client).catch(() => ({}));
    if (client.live !== this) return;
    try {
      const page = (globalThis as { location?: { href: string } }).location?.href;
      const url = new URL(`${baseUrl(client)}/live`, page).href.replace(/^http/, "ws");
      const Socket = (client.options.WebSocket ?? WebSocket) as new (url: string, options?: object) => WebSocket;
      // Only outside a browser can the handshake carry headers.
      const socket = page || Object.keys(headers).length === 0 ? new Socket(url) : new Socket(url, { headers });
      this.socket = socket;
      socket.onopen = () => {
        for (const id of this.subscribers.keys()) void this.announce(id);
      };
      socket.onmessage = ({ data }) => this.receive(String(data));
      socket.onerror = () => undefined;
      socket.onclose = () => {
        const wait = Math.min(5000, 100 * 2 ** this.failures++) * (0.5 + Math.random());
        if (client.live === this) this.timer = setTimeout(() => this.connect(), wait);
      };
    } catch (error) {
      for (const id of this.subscribers.keys()) this.fail(id, error);
    }
  }

  private async announce(id: number): Promise<void> {
    const { socket } = this;
    const subscriber = this.subscribers.get(id);
    if (!subscriber || socket?.readyState !== 1) return;
    try {
      const headers = JSON.stringify(await plainHeaders(this.client, subscriber.headers));
      const message = `{"id":${id},"hash":"${subscriber.query.hash}","variables":${subscriber.variables},"headers":${headers}}`;
      // The server would close the socket, and take the other subscriptions with it.
      if (new Blob([message]).size > 65_536)
        throw new SquealError({ code: "TOO_LARGE", message: "A subscription takes at most 64 KiB." }, 413);
      if (this.subscribers.has(id) && socket.readyState === 1) socket.send(message);
    } catch (error) {
      this.fail(id, error);
    }
  }

  private receive(text: string): void {
    const { id, data, error, status } = JSON.parse(text) as Answer & { id: number };
    const subscriber = this.subscribers.get(id);
    this.failures = 0;
    if (!subscriber || subscriber.last === text) return;
    subscriber.last = text;
    let result: unknown;
    try {
      if (error) throw refusal(error, status, this.client);
      result = decodeResult(subscriber.query, data, this.client);
    } catch (thrown) {
      this.fail(id, thrown);
      return;
    }
    subscriber.onData(result);
  }
}

async function plainHeaders(client: Client, extra?: HeaderMap): Promise<Record<string, string>> {
  const plain: Record<string, string> = {};
  (await headersOf(client, extra)).forEach((value, name) => {
    plain[name] = value;
  });
  return plain;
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
  let state: LiveState<Result> = { data: undefined, error: null, isPending: true };
  const start = (onChange: () => void): (() => void) => {
    const update = (data: Result | undefined, error: SquealError | null): void => {
      state = { data, error, isPending: false };
      onChange();
      if (error) options?.onError?.(error);
    };
    try {
      if (typeof variables !== "symbol") {
        return subscribe(query, variables, (data) => update(data, null), {
          ...options,
          onError: (error) => update(undefined, error),
        });
      }
    } catch (error) {
      update(undefined, error as SquealError);
    }
    return () => undefined;
  };
  return [start, () => state, () => state];
}

/** Anything after these, such as a page marker of your own, keeps automatic invalidation working. */
export type QueryKey = readonly [
  name: string,
  query: { hash: string; squealTags: readonly string[] },
  variables: unknown,
];

export interface QueryOptions<Result, Skip = never> {
  queryKey: QueryKey;
  queryFn: ((context: { signal: AbortSignal }) => Promise<Result>) | Skip;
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

/** A symbol in place of the variables is TanStack's skipToken. */
export function queryOptions<Variables, Result, Skip = never>(
  query: Definition<Variables, Result>,
  variables: NoInfer<Variables | Skip>,
  options?: CallOptions,
): QueryOptions<Result, Skip> {
  return {
    queryKey: queryKey(query, variables),
    queryFn:
      typeof variables === "symbol"
        ? (variables as Skip)
        : ({ signal }) => call(query, variables as Variables, { ...options, signal }),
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
