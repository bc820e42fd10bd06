import { SquealError } from "./errors.ts";
import { lost, send } from "./http.ts";
import { parseJson } from "./json.ts";
import { type CallOptions, type Definition, defaultClient } from "./settings.ts";
import { decodeResult, encodeVariables } from "./values.ts";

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
        yield decodeResult(query, parseJson(line), client);
      }
    }
    if (unfinished || promisesEnd) brokeOff("the stream was cut short");
  } finally {
    stop.abort();
  }
}
