import { fail } from "../../base/diagnostics.ts";
import { toRequestError } from "../../server/errors.ts";
import type { Router } from "../../server/http/router.ts";
import type { RequestEvent } from "../../server/log.ts";
import type { Pipeline } from "../../server/pipeline.ts";
import { describeError } from "../runner/runner.ts";
import type { TrialResult } from "../runner/trial.ts";
import { isJson } from "../runner/typed-text.ts";
import { refuseMatchers } from "./matchers.ts";
import { readJsonValue, readText, type YamlNode } from "./yaml.ts";

/** The request of a case that has `route` in place of `query`. */
export interface RouteCall {
  method: string;
  /** With its query string. */
  path: string;
  body?: { text: string; isJson: boolean };
}

/** A body that is text is sent as it is, and any other as JSON. */
export function readRouteCall(route: YamlNode, body: YamlNode | undefined): RouteCall {
  const [, written, path] = /^\s*([a-z]+)\s+(\/\S*)\s*$/i.exec(readText(route, "route")) ?? [];
  if (!written || !path)
    fail(
      route.span,
      "test-invalid",
      "route needs a method and a path.",
      "Write route: GET /api/articles/otters",
    );
  const method = written.toUpperCase();
  if (!body) return { method, path };
  if (method === "GET" || method === "HEAD")
    fail(body.span, "test-invalid", `A ${method} has no body.`, "Put its variables in the path.");
  refuseMatchers(body);
  const isText = body.kind === "string";
  return {
    method,
    path,
    body: { text: isText ? body.text : readJsonValue(body), isJson: !isText },
  };
}

/** Stands in for the listening server, of which a route needs only these. */
const SERVER = { requestIP: () => ({ address: "127.0.0.1" }), timeout: () => undefined };

/** Takes a request through the router, with no socket in front of it. */
export async function sendToRoute(
  { router, pipeline }: { router: Router; pipeline: Pipeline },
  { method, path, body }: RouteCall,
  written: Record<string, string>,
): Promise<TrialResult> {
  const startedAt = performance.now();
  const headers = {
    host: "localhost",
    ...(body && { "content-length": String(Buffer.byteLength(body.text)) }),
    ...(body?.isJson && { "content-type": "application/json" }),
    ...written,
  };
  const request = new Request(`http://localhost${path}`, { method, headers, body: body?.text });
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
    return {
      ...(error
        ? { error: describeError(error) }
        : { answer: `{"data":${isData ? text : JSON.stringify(text || null)}}` }),
      response: { status: response.status, headers: Object.fromEntries(response.headers) },
      durationMs: performance.now() - startedAt,
      variants: [],
    };
  } finally {
    pipeline.observers.splice(pipeline.observers.indexOf(observer), 1);
  }
}
