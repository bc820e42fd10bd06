import { fail } from "../../base/diagnostics.ts";
import { toRequestError } from "../../server/errors.ts";
import type { Router } from "../../server/http/router.ts";
import type { RequestEvent } from "../../server/log.ts";
import type { Pipeline } from "../../server/pipeline.ts";
import { describeError } from "../runner/runner.ts";
import type { TrialFile, TrialResult } from "../runner/trial.ts";
import { toFiles } from "../runner/trial-files.ts";
import { isJson } from "../runner/typed-text.ts";
import { readCaseFiles } from "./case-files.ts";
import { refuseMatchers } from "./matchers.ts";
import { readJsonValue, readText, type YamlNode } from "./yaml.ts";

/** The request of a case that has `route` in place of `query`. */
export interface RouteCall {
  method: string;
  /** With its query string. */
  path: string;
  body?: { text: string; isJson: boolean };
  /** With any, the request is a form, whose first part has the body as its `variables`. */
  files?: Record<string, TrialFile>;
}

/** A body that is text is sent as it is, and any other as JSON. */
export function readRouteCall(
  route: YamlNode,
  body: YamlNode | undefined,
  files: YamlNode | undefined,
): RouteCall {
  const [, written, path] = /^\s*([a-z]+)\s+(\/\S*)\s*$/i.exec(readText(route, "route")) ?? [];
  if (!written || !path)
    fail(
      route.span,
      "test-invalid",
      "route needs a method and a path.",
      "Write route: GET /api/articles/otters",
    );
  const method = written.toUpperCase();
  const sent = body ?? files;
  if (sent && (method === "GET" || method === "HEAD"))
    fail(sent.span, "test-invalid", `A ${method} has no body.`, "Put its variables in the path.");
  const call = { method, path, files: files && readCaseFiles(files) };
  if (!body) return call;
  refuseMatchers(body);
  const isText = body.kind === "string";
  return {
    ...call,
    body: { text: isText ? body.text : readJsonValue(body), isJson: !isText },
  };
}

async function encodeBody({
  body,
  files,
}: RouteCall): Promise<{ bytes?: Uint8Array<ArrayBuffer>; type?: string | null }> {
  if (!files)
    return {
      bytes: body && Buffer.from(body.text),
      type: body?.isJson ? "application/json" : null,
    };
  const form = new FormData();
  if (body) form.append("variables", body.text);
  for (const [name, file] of toFiles(files)) form.append(name, file);
  const encoded = new Response(form);
  return { type: encoded.headers.get("content-type"), bytes: await encoded.bytes() };
}

/** Stands in for the listening server, of which a route needs only these. */
const SERVER = { requestIP: () => ({ address: "127.0.0.1" }), timeout: () => undefined };

/** Takes a request through the router, with no socket in front of it. */
export async function sendToRoute(
  { router, pipeline }: { router: Router; pipeline: Pipeline },
  call: RouteCall,
  written: Record<string, string>,
): Promise<TrialResult> {
  const startedAt = performance.now();
  const { method, path } = call;
  const { bytes, type } = await encodeBody(call);
  const headers = {
    host: "localhost",
    ...(bytes && { "content-length": String(bytes.length) }),
    ...(type && { "content-type": type }),
    ...written,
  };
  const request = new Request(`http://localhost${path}`, { method, headers, body: bytes });
  // A route file's calls end before its request does, so the last event is the request's own.
  let last: RequestEvent | undefined;
  const observer = (event: RequestEvent): void => {
    last = event;
  };
  pipeline.observers.push(observer);
  try {
    const response = (await router.handle(request, SERVER as never)) as Response;
    let error = last?.error;
    const text = await response.text().catch((thrown) => {
      error = last?.error ?? toRequestError(thrown);
      return "";
    });
    const isData = /\bjson\b/.test(response.headers.get("content-type") ?? "") && isJson(text);
    const answer = `{"data":${isData ? text : JSON.stringify(text || null)}}`;
    return {
      ...(error ? { error: describeError(error) } : { answer }),
      response: { status: response.status, headers: Object.fromEntries(response.headers), answer },
      durationMs: performance.now() - startedAt,
      variants: [],
    };
  } finally {
    pipeline.observers.splice(pipeline.observers.indexOf(observer), 1);
  }
}
