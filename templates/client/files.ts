import type * as T from "@sinclair/typebox";
import { findFaults, ownValue } from "./check.ts";
import { baseUrl, lost, send } from "./http.ts";
import { callOptimistically, type MutationCallOptions } from "./optimistic.ts";
import { refined } from "./schemas.ts";
import { type CallOptions, type Client, type ClientOptions, type Definition, defaultClient } from "./settings.ts";
import type { MutationOptions } from "./tanstack.ts";
import { encodeVariables, refuseFaults } from "./values.ts";

// Uploads and `:file` reads. Nothing else in the client refers to this code, so a bundle without them drops all of it.

/** In bytes, of the whole request. */
export interface UploadProgress {
  loaded: number;
  total: number;
}

export interface UploadOptions<Variables> extends MutationCallOptions<Variables> {
  /** Is called as the bytes leave. The answer comes later, once the mutation has committed. */
  onProgress?: (progress: UploadProgress) => void;
}

/** The platform's own `File` and `Blob`, under names that no query's types can hide. */
export type FileInput = File | Blob;
export type FileBytes = Blob;

/** A file for a variable. One with no type is left to the server, which reads its first bytes. */
export function Upload(
  expected: string,
  rules: { minBytes?: number; maxBytes?: number; types?: string[] },
): T.TUnsafe<FileInput> {
  const { minBytes = 0, maxBytes = Number.POSITIVE_INFINITY, types } = rules;
  const isAllowed = (type: string): boolean =>
    !types ||
    /^(|application\/octet-stream)$/.test(type) ||
    types.includes(type) ||
    types.includes(type.replace(/\/.*/, "/*"));
  const check = (value: unknown): boolean => {
    // A test's jsdom has a Blob of its own, so `instanceof` would not do.
    const { size, type, slice } = (value ?? {}) as Blob;
    return typeof slice === "function" && size >= minBytes && size <= maxBytes && isAllowed(type.replace(/\s*;.*/, ""));
  };
  return refined(expected, check, { isFile: true });
}

const isFileSchema = (schema: T.TSchema | undefined): boolean =>
  schema?.["isFile"] || schema?.["anyOf"]?.some(isFileSchema);

/** The few members of a browser's XMLHttpRequest that are used, for projects whose types have no DOM. */
interface BrowserRequest {
  open(method: string, url: string): void;
  setRequestHeader(name: string, value: string): void;
  getAllResponseHeaders(): string;
  send(body: FormData): void;
  abort(): void;
  withCredentials: boolean;
  status: number;
  responseText: string;
  onloadend: () => void;
  upload: { onprogress: (event: UploadProgress) => void };
}

type Report = (progress: UploadProgress) => void;

/** A browser's `fetch` cannot say how much it has sent. */
function sendByBrowser(request: BrowserRequest, url: string, init: RequestInit, report: Report): Promise<Response> {
  const { signal } = init;
  const abort = (): void => request.abort();
  return new Promise<Response>((resolve, reject) => {
    signal?.throwIfAborted();
    signal?.addEventListener("abort", abort);
    request.open("POST", url);
    new Headers(init.headers).forEach((value, name) => {
      request.setRequestHeader(name, value);
    });
    request.withCredentials = init.credentials === "include";
    request.upload.onprogress = ({ loaded, total }) => report({ loaded, total });
    request.onloadend = () => {
      const { status, responseText } = request;
      const position = /^x-squeal-position: *(\S*)/im.exec(request.getAllResponseHeaders())?.[1] ?? "";
      if (status < 200) reject(new TypeError("The upload failed."));
      else resolve(new Response(responseText || null, { status, headers: { "x-squeal-position": position } }));
    };
    request.send(init.body as FormData);
  }).finally(() => signal?.removeEventListener("abort", abort));
}

/** A form as a stream that reports how much of it has been taken. Its few headers are not in `total`. */
function countForm(form: FormData, total: number, report: Report): Response {
  const { body, headers } = new Response(form);
  const type = headers.get("content-type") ?? "";
  let loaded = 0;
  const counter = new TransformStream<Uint8Array, Uint8Array>({
    transform(piece, controller) {
      loaded = Math.min(total, loaded + piece.length);
      report({ loaded, total });
      controller.enqueue(piece);
    },
  });
  return new Response(body?.pipeThrough(counter), { headers: { "content-type": type } });
}

/** A `fetch` that sends the files with the variables that it is given. */
function sendingFiles(
  files: [string, Blob][],
  options: ClientOptions,
  report?: Report,
): NonNullable<ClientOptions["fetch"]> {
  return async (url, given) => {
    const { fetch: transport = fetch } = options;
    const form = new FormData();
    form.append("variables", String(given.body).slice('{"variables":'.length, -1));
    // A form sends a quote in a name as %22, so a %22 that is part of the name needs an escape too.
    for (const [name, file] of files)
      form.append(name, file, ((file as Partial<File>).name || "blob").replace(/%(?=(25)*(22|0D|0A))/g, "%25"));
    const headers = new Headers(given.headers);
    headers.delete("content-type");
    const init = { ...given, headers, body: form };
    if (!report) return transport(url, init);

    const { XMLHttpRequest: Browser } = globalThis as unknown as { XMLHttpRequest?: new () => BrowserRequest };
    const total = files.reduce((sum, [, file]) => sum + file.size, 0);
    // XMLHttpRequest cannot leave out the page's own cookies.
    if (Browser && !options.fetch && init.credentials !== "omit")
      return sendByBrowser(new Browser(), url, init, report);
    if (Browser) {
      const response = await transport(url, init);
      if (response.ok) report({ loaded: total, total });
      return response;
    }
    const counted = countForm(form, total, report);
    headers.set("content-type", counted.headers.get("content-type") ?? "");
    return transport(url, { ...init, body: counted.body, duplex: "half" } as RequestInit);
  };
}

/** Runs a mutation that has file variables. */
export async function upload<Variables, Result>(
  query: Definition<Variables, Result>,
  variables: Variables,
  { onProgress, optimistic, client = defaultClient, ...options }: UploadOptions<Variables> = {},
): Promise<Result> {
  const schema = query.variables as T.TSchema;
  refuseFaults(query.name, "INVALID_VARIABLES", findFaults(schema, variables));
  const given = Object.entries(variables as Record<string, Blob>);
  const files = given.filter(([name, value]) => value && isFileSchema(ownValue(schema["properties"], name)));
  const others = Object.fromEntries(given.filter((entry) => !files.includes(entry)));
  const own = { ...client.options, fetch: sendingFiles(files, client.options, onProgress) };
  // What the call notes on its client, such as the tables that it wrote, must reach the real one.
  const sender: Client = new Proxy(client, { get: (real, key) => (key === "options" ? own : Reflect.get(real, key)) });
  return await callOptimistically({ ...query, variables: { ...schema, required: [] } }, others as Variables, {
    ...options,
    ...(optimistic && { optimistic: (_, update) => optimistic(variables, update) }),
    client: sender,
  });
}

export function uploadOptions<Variables, Result>(
  query: Definition<Variables, Result>,
  options?: UploadOptions<Variables>,
): MutationOptions<Variables, Result> {
  return {
    mutationKey: [query.name, { hash: query.hash }],
    mutationFn: (variables, context) => upload(query, variables, { queryClient: context?.client, ...options }),
    retry: false,
  };
}

const filePath = ({ hash }: Definition<never>, json: string): string =>
  `/q/${hash}${json === "{}" ? "" : `?variables=${encodeURIComponent(json)}`}`;

/** Where a `:file` read's bytes are, for an `<img>` or a link. Those send cookies, and no other headers. */
export function fileUrl<Variables>(
  query: Definition<Variables, FileBytes>,
  variables: Variables,
  { client = defaultClient }: Pick<CallOptions, "client"> = {},
): string {
  return baseUrl(client) + filePath(query, encodeVariables(query, variables));
}

/** Fetches a `:file` read's bytes, with the client's headers. If there is no such file, the code is NOT_FOUND. */
export async function download<Variables>(
  query: Definition<Variables, FileBytes>,
  variables: Variables,
  options: CallOptions = {},
): Promise<FileBytes> {
  const json = encodeVariables(query, variables);
  const response = await ((options.client ?? defaultClient).options.get === false
    ? send(`/q/${query.hash}`, { ...options, body: `{"variables":${json}}` })
    : send(filePath(query, json), options));
  return response.blob().catch((cause) => lost(false, cause, options.signal));
}
