import { ROOT_CONTEXT, SpanKind, SpanStatusCode, type TextMapGetter } from "@opentelemetry/api";
import { W3CTraceContextPropagator } from "@opentelemetry/core";
import { OTLPTraceExporter } from "@opentelemetry/exporter-trace-otlp-http";
import { resourceFromAttributes } from "@opentelemetry/resources";
import {
  BasicTracerProvider,
  BatchSpanProcessor,
  ParentBasedSampler,
  TraceIdRatioBasedSampler,
} from "@opentelemetry/sdk-trace-base";
import type { Settings } from "../../project/config-schema.ts";
import type { Engine } from "../engine.ts";

const EXPORT_EVERY_MS = 1000;
const FLUSH_TIMEOUT_MS = 3000;

const fromHeaders: TextMapGetter<Headers> = {
  get: (headers, name) => headers.get(name) ?? undefined,
  keys: (headers) => [...headers.keys()],
};

/** Sends a span for each request event, under the caller's `traceparent`. Returns the function that flushes and stops. */
export function exportSpans(
  engine: Engine,
  { endpoint, serviceName, headers, sampleRatio = 1 }: NonNullable<Settings["tracing"]>,
): () => Promise<unknown> {
  const url = endpoint && `${endpoint.replace(/\/+$|\/v1\/traces$/, "")}/v1/traces`;
  const provider = new BasicTracerProvider({
    resource: resourceFromAttributes({ "service.name": serviceName ?? (process.env.OTEL_SERVICE_NAME || "squeal") }),
    sampler: new ParentBasedSampler({ root: new TraceIdRatioBasedSampler(sampleRatio) }),
    spanProcessors: [
      new BatchSpanProcessor(new OTLPTraceExporter({ url, headers }), { scheduledDelayMillis: EXPORT_EVERY_MS }),
    ],
  });
  const tracer = provider.getTracer("squeal");
  const propagator = new W3CTraceContextPropagator();

  engine.observers.push(({ requestId, entry, error, durationMs, requestHeaders }) => {
    const now = Date.now();
    const status = error?.status ?? 200;
    const attributes = {
      "squeal.request_id": requestId,
      "squeal.hash": entry?.hash,
      "http.response.status_code": status,
      "error.type": error?.code,
    };
    const parent = propagator.extract(ROOT_CONTEXT, requestHeaders, fromHeaders);
    const span = tracer.startSpan(
      entry?.name ?? "request",
      { kind: SpanKind.SERVER, startTime: now - durationMs, attributes },
      parent,
    );
    if (status >= 500) span.setStatus({ code: SpanStatusCode.ERROR });
    span.end(now);
  });
  return () => Promise.race([provider.shutdown().catch(() => undefined), Bun.sleep(FLUSH_TIMEOUT_MS)]);
}
