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

  constructor({ code, message, requestId, details }: ErrorBody, status = 0) {
    super(message);
    this.code = code;
    this.status = status;
    this.requestId = requestId;
    this.details = details;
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
}

export interface Client {
  readonly options: ClientOptions;
}

export interface CallOptions {
  /** From `createClient`. The default is the one that `configureSqueal` sets up. */
  client?: Client;
  signal?: AbortSignal;
  headers?: HeaderMap;
}

/** What generated code knows of a query. */
export interface Definition<Variables = unknown, Result = unknown> {
  name: string;
  hash: string;
  kind: "read" | "mutation";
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
  switch (schema.type) {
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
  if (value instanceof Date && schema.type === "Date") {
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
  if (T.KindGuard.IsUnion(schema)) return schema.anyOf.reduce((result, member) => convert(member, result, leaf), value);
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
  const keepSign = (_: string, value: unknown): unknown => (rawJSON && Object.is(value, -0) ? rawJSON("-0") : value);
  return JSON.stringify(convert(query.variables, own, toWire), keepSign);
}

export function decodeResult<Result>(query: Definition<never, Result>, data: unknown, { options }: Client): Result {
  if (query.result?.type === "void") return undefined as Result;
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

async function send(path: string, body: string | undefined, writes: boolean, options: CallOptions): Promise<Response> {
  const { client = defaultClient, signal } = options;
  const { credentials, fetch: transport = fetch } = client.options;
  const headers = await headersOf(client, options.headers);
  if (body !== undefined) headers.set("content-type", "application/json");
  const init = { method: body === undefined ? "GET" : "POST", headers, body, credentials, signal } as RequestInit;
  const response = await transport(baseUrl(client) + path, init).catch((cause) => lost(writes, cause, signal));
  if (response.ok) return response;
  const answer = (await response.json().catch(() => undefined)) as { error?: ErrorBody } | undefined;
  if (answer?.error?.code) throw new SquealError(answer.error, response.status);
  return lost(writes, undefined, signal, response.status);
}

/** Sends a request, and takes one key from its JSON answer. */
async function exchange(key: string, ...request: Parameters<typeof send>): Promise<unknown> {
  const [, , writes, { signal }] = request;
  const answer: unknown = await (await send(...request)).json().catch((cause) => lost(writes, cause, signal));
  return isPlain(answer) && key in answer ? answer[key] : lost(writes, `it has no "${key}"`, signal);
}

export async function call<Variables, Result>(
  query: Definition<Variables, Result>,
  variables: Variables,
  options: CallOptions = {},
): Promise<Result> {
  const { client = defaultClient } = options;
  const body = `{"variables":${encodeVariables(query, variables)}}`;
  return decodeResult(query, await exchange("data", `/q/${query.hash}`, body, query.kind !== "read", options), client);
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

/** Yields rows as they arrive. Leaving the loop ends the request; a stream that breaks off throws. */
export async function* stream<Variables, Row>(
  query: Definition<Variables, Row>,
  variables: Variables,
  options: CallOptions = {},
): AsyncGenerator<Row, void> {
  const { client = defaultClient, signal } = options;
  const stop = new AbortController();
  const both = signal ? AbortSignal.any([signal, stop.signal]) : stop.signal;
  const response = await send(`/q/${query.hash}`, `{"variables":${encodeVariables(query, variables)}}`, false, {
    ...options,
    signal: both,
  });
  const reader = response.body?.getReader();
  const decoder = new TextDecoder();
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
      for (const line of lines) yield decodeResult(query, JSON.parse(line), client);
    }
    if (unfinished) brokeOff("the last row is cut short");
  } finally {
    stop.abort();
  }
}

export type QueryKey = readonly [name: string, query: { hash: string }, variables: unknown];

export interface QueryOptions<Result> {
  queryKey: QueryKey;
  queryFn: (context: { signal: AbortSignal }) => Promise<Result>;
  retry: (failures: number, error: Error) => boolean;
}

export interface MutationOptions<Variables, Result> {
  mutationKey: readonly [name: string, query: { hash: string }];
  mutationFn: (variables: Variables) => Promise<Result>;
  retry: false;
}

/** The same request would be refused again after a 4xx, and would bring the same wrong result. */
function retry(failures: number, error: Error): boolean {
  return failures < 3 && error instanceof SquealError && (error.code === "NETWORK" || error.status >= 500);
}

export function queryOptions<Variables, Result>(
  query: Definition<Variables, Result>,
  variables: Variables,
  options?: CallOptions,
): QueryOptions<Result> {
  return {
    queryKey: [query.name, { hash: query.hash }, convert(query.variables, variables, toWire)],
    queryFn: ({ signal }) => call(query, variables, { ...options, signal }),
    retry,
  };
}

export function mutationOptions<Variables, Result>(
  query: Definition<Variables, Result>,
  options?: CallOptions,
): MutationOptions<Variables, Result> {
  return {
    mutationKey: [query.name, { hash: query.hash }],
    mutationFn: (variables) => call(query, variables, options),
    retry: false,
  };
}
