import { type ErrorBody, SquealError } from "./errors.ts";
import { parseJson } from "./json.ts";
import { type CallOptions, type Client, defaultClient, type HeaderMap } from "./settings.ts";
import { isPlain } from "./values.ts";

export function baseUrl({ options }: Client): string {
  return (options.url ?? ("location" in globalThis && "document" in globalThis ? "" : "http://127.0.0.1:3773")).replace(
    /\/+$/,
    "",
  );
}

export async function headersOf({ options }: Client, extra?: HeaderMap): Promise<Headers> {
  const headers = new Headers(typeof options.headers === "function" ? await options.headers() : options.headers);
  new Headers(extra).forEach((value, name) => {
    headers.set(name, value);
  });
  return headers;
}

/** When no answer from Squeal arrives, a write may still have happened. */
export function lost(writes: boolean, cause: unknown, signal: AbortSignal | undefined, status = 0): never {
  if (signal?.aborted) throw signal.reason;
  if (cause instanceof SquealError) throw cause;
  const message = `No complete answer came from the server: ${status || cause}`;
  throw Object.assign(new SquealError({ code: writes ? "OUTCOME_UNKNOWN" : "NETWORK", message }, status), { cause });
}

export function refusal(body: ErrorBody, status: number | undefined, { options }: Client): SquealError {
  const error = new SquealError(body, status);
  if (error.code === "UNKNOWN_QUERY") options.onUnknownQuery?.(error);
  return error;
}

export interface Outgoing extends CallOptions {
  /** Without one, the request is a GET. */
  body?: string;
  writes?: boolean;
  cache?: "no-cache" | undefined;
}

export async function send(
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
export async function exchange(key: string, path: string, request: Outgoing): Promise<unknown> {
  const { writes = false, signal } = request;
  const response = await send(path, request);
  const answer = await response
    .text()
    .then(parseJson)
    .catch((cause) => lost(writes, cause, signal));
  return isPlain(answer) && key in answer ? answer[key] : lost(writes, `it has no "${key}"`, signal);
}
