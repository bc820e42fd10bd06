import { ROOT_CONTEXT, SpanKind, SpanStatusCode, type TextMapGetter } from "@opentelemetry/api";
import { W3CTraceContextPropagator } from "@opentelemetry/core";
import { OTLPTraceExporter as JsonExporter } from "@opentelemetry/exporter-trace-otlp-http";
import { OTLPTraceExporter as ProtobufExporter } from "@opentelemetry/exporter-trace-otlp-proto";
import {
  defaultResource,
  detectResources,
  envDetector,
  type Resource,
  resourceFromAttributes,
} from "@opentelemetry/resources";
import {
  BasicTracerProvider,
  BatchSpanProcessor,
  ParentBasedSampler,
  TraceIdRatioBasedSampler,
} from "@opentelemetry/sdk-trace-base";
import type { Settings } from "../../config/settings.ts";
import type { Log } from "../log.ts";
import type { Pipeline } from "../pipeline.ts";
import { readNames, readVariable } from "./tracing-environment.ts";

const EXPORT_EVERY_MS = 1000;
const FLUSH_TIMEOUT_MS = 3000;

const fromHeaders: TextMapGetter<Headers> = {
  get: (headers, name) => headers.get(name) ?? undefined,
  keys: (headers) => [...headers.keys()],
};

function wantsProtobuf(log: Log): boolean {
  const specific = "OTEL_EXPORTER_OTLP_TRACES_PROTOCOL";
  const variable = readVariable(specific) ? specific : "OTEL_EXPORTER_OTLP_PROTOCOL";
  return readNames(variable, ["http/json", "http/protobuf"], log)?.[0] === "http/protobuf";
}

/** The config's service name beats OTEL_SERVICE_NAME, which beats OTEL_RESOURCE_ATTRIBUTES. */
function describeService(serviceName: string | undefined): Resource {
  return defaultResource()
    .merge(resourceFromAttributes({ "service.name": "squeal" }))
    .merge(detectResources({ detectors: [envDetector] }))
    .merge(
      serviceName === undefined ? null : resourceFromAttributes({ "service.name": serviceName }),
    );
}

/**
 * Sends a span for each request event, under the caller's `traceparent`. Returns the function that
 * flushes and stops. The SDK reads its own environment variables for every option that is left out
 * here.
 */
export function exportSpans(
  pipeline: Pipeline,
  { endpoint, serviceName, headers, sampleRatio }: NonNullable<Settings["tracing"]>,
): () => Promise<unknown> {
  const url = endpoint && `${endpoint.replace(/\/+$|\/v1\/traces$/, "")}/v1/traces`;
  const exporter = wantsProtobuf(pipeline.log)
    ? new ProtobufExporter({ url, headers })
    : new JsonExporter({ url, headers });
  const batching = readVariable("OTEL_BSP_SCHEDULE_DELAY")
    ? {}
    : { scheduledDelayMillis: EXPORT_EVERY_MS };
  const sampling =
    sampleRatio === undefined
      ? {}
      : { sampler: new ParentBasedSampler({ root: new TraceIdRatioBasedSampler(sampleRatio) }) };
  const provider = new BasicTracerProvider({
    resource: describeService(serviceName),
    spanProcessors: [new BatchSpanProcessor(exporter, batching)],
    ...sampling,
  });
  const tracer = provider.getTracer("squeal");
  // Baggage is for the services that a server calls, and Squeal calls none.
  const propagators = readNames("OTEL_PROPAGATORS", ["tracecontext", "baggage"], pipeline.log) ?? [
    "tracecontext",
  ];
  const propagator = propagators.includes("tracecontext")
    ? new W3CTraceContextPropagator()
    : undefined;

  pipeline.observers.push(
    ({ requestId, entry, route, status, error, durationMs, requestHeaders }) => {
      const now = Date.now();
      const attributes = {
        "squeal.request_id": requestId,
        "squeal.hash": entry?.hash,
        "http.response.status_code": status,
        "error.type": error?.code,
      };
      const parent = propagator?.extract(ROOT_CONTEXT, requestHeaders, fromHeaders) ?? ROOT_CONTEXT;
      const span = tracer.startSpan(
        entry?.name ?? route ?? "request",
        { kind: SpanKind.SERVER, startTime: now - durationMs, attributes },
        parent,
      );
      if (status >= 500) span.setStatus({ code: SpanStatusCode.ERROR });
      span.end(now);
    },
  );
  return () =>
    Promise.race([provider.shutdown().catch(() => undefined), Bun.sleep(FLUSH_TIMEOUT_MS)]);
}
