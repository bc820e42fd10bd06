import { afterAll, beforeAll, expect, test } from "bun:test";
import { scope } from "../support/databases.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith, program } from "../support/programs.ts";
import { Project, until } from "../support/project.ts";

const TRACE_ID = "ab".repeat(16);

const files = {
  "squeal.config.json": { scopes: { default: ["./pid.js"] } },
  "pid.js": scope("beforeExecute(_, ctx) { ctx.set('x-pid', process.pid); }"),
  "q.squeal": "#text string\nSELECT {text}::text::int AS n",
};

describeWith(POSTGRES)("the standard OpenTelemetry variables", () => {
  const received = [];
  const receiver = Bun.serve({
    port: 0,
    hostname: "127.0.0.1",
    async fetch(request) {
      received.push({
        path: new URL(request.url).pathname,
        headers: request.headers,
        body: await request.text(),
      });
      return Response.json({});
    },
  });
  const endpoint = receiver.url.origin;
  let project: unknown;
  let url: string;
  beforeAll(async () => {
    project = await Project.generated(files);
    ({ url } = await newDatabase());
  });
  afterAll(() => receiver.stop(true));

  /** What the receiver gets from a server that answers one request and stops. */
  async function trace(env, tracing = undefined, text = "1") {
    received.length = 0;
    const server = await project.configure({ tracing }).serveOn(url, {}, { env });
    await server.call(
      "q",
      { text },
      { headers: { traceparent: `00-${TRACE_ID}-${"cd".repeat(8)}-01` } },
    );
    await server.stop();
    return { count: received.length, ...received[0], output: server.output };
  }

  const resourceOf = ({ body }) =>
    Object.fromEntries(
      JSON.parse(body).resourceSpans[0].resource.attributes.map(({ key, value }) => [
        key,
        value.stringValue,
      ]),
    );

  test.each([
    [{ OTEL_SDK_DISABLED: "TRUE" }, 0],
    [{ OTEL_SDK_DISABLED: "false" }, 1],
    [{ OTEL_TRACES_EXPORTER: "none" }, 0],
    [{ OTEL_TRACES_EXPORTER: "otlp" }, 1],
    [{ OTEL_TRACES_SAMPLER: "always_off" }, 0],
    [{ OTEL_TRACES_SAMPLER: "traceidratio", OTEL_TRACES_SAMPLER_ARG: "0" }, 0],
  ])("%j exports %d", async (env, count) => {
    expect((await trace(env, { endpoint })).count).toBe(count);
    expect((await trace({ ...env, OTEL_EXPORTER_OTLP_ENDPOINT: endpoint })).count).toBe(count);
  });

  test("the endpoint, the headers and the resource come from them, unless the config says otherwise", async () => {
    const env = {
      OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: `${endpoint}/spans`,
      OTEL_EXPORTER_OTLP_HEADERS: "x-team=blue",
      OTEL_RESOURCE_ATTRIBUTES: "service.name=shop,region=eu",
    };
    const sent = await trace(env);
    expect([sent.path, sent.headers.get("x-team")]).toEqual(["/spans", "blue"]);
    expect(resourceOf(sent)).toMatchObject({ "service.name": "shop", region: "eu" });
    const configured = await trace(
      { ...env, OTEL_TRACES_SAMPLER: "always_off" },
      { endpoint, serviceName: "mine", sampleRatio: 1 },
    );
    expect(configured.path).toBe("/v1/traces");
    expect(resourceOf(configured)).toMatchObject({ "service.name": "mine", region: "eu" });
  });

  test("OTEL_PROPAGATORS decides whether traceparent counts", async () => {
    expect((await trace({ OTEL_PROPAGATORS: "none" }, { endpoint })).body).not.toContain(TRACE_ID);
    const { body, output } = await trace({ OTEL_PROPAGATORS: "b3, tracecontext" }, { endpoint });
    expect(body).toContain(TRACE_ID);
    expect(output).toMatch(/OTEL_PROPAGATORS names .*b3/);
  });

  test("the protocol is JSON unless they ask for protobuf", async () => {
    const env = { OTEL_EXPORTER_OTLP_PROTOCOL: "http/protobuf" };
    const { headers, body } = await trace(env, { endpoint });
    expect(headers.get("content-type")).toBe("application/x-protobuf");
    expect(body).toContain("squeal.request_id");
    const other = await trace({ ...env, OTEL_EXPORTER_OTLP_TRACES_PROTOCOL: "grpc" }, { endpoint });
    expect(other.headers.get("content-type")).toBe("application/json");
    expect(other.output).toMatch(/OTEL_EXPORTER_OTLP_TRACES_PROTOCOL names .*grpc/);
  });

  test("a span holds no value, though its error quotes one", async () => {
    const { body } = await trace({}, { endpoint }, "private-text");
    expect(body).toContain("INVALID_VARIABLES");
    expect(body).not.toContain("private-text");
  });
});

describeWith(POSTGRES, "promtool")("metrics under --workers", () => {
  test("counters keep what a dead or stalled worker had counted, and gauges do not", async () => {
    const project = await Project.generated(files);
    const settings = { adminPort: 0, poolSize: 3 };
    const server = await project.serveOn((await newDatabase()).url, settings, {
      args: ["--workers", "2"],
    });
    const [address] = await server.waitFor(/http:\S+\/metrics/);
    const scrape = async () => (await fetch(address)).text();
    const counters = (text) => text.split("\n").filter((line) => line.startsWith("squeal_request"));
    const pids = new Set();
    let calls = 0;
    const callUntil = (count) =>
      until(async () => {
        const { headers } = await server.call("q", { text: "1" }, { keepalive: false });
        calls++;
        return pids.add(Number(headers.get("x-pid"))).size === count;
      });
    await callUntil(2);
    const before = counters(await scrape());
    const [first, second] = pids;

    process.kill(first, "SIGSTOP");
    expect(counters(await scrape())).toEqual(before);
    process.kill(first, "SIGKILL");
    await server.waitFor(/Starting another/);
    expect(counters(await scrape())).toEqual(before);

    // A worker that is asked to stop reports what no scrape has seen.
    await callUntil(3);
    process.kill(second, "SIGTERM");
    await server.waitFor(new RegExp(`Worker ${second} ended`));
    const after = await until(async () => {
      const text = await scrape();
      return text.includes("squeal_pool_size 6\n") && text;
    });
    expect(after).toContain(`squeal_requests_total{query="q",outcome="OK"} ${calls}\n`);
    expect(after).toContain(`squeal_request_duration_seconds_count{query="q"} ${calls}\n`);
    const checked = await project.exec([program("promtool"), "check", "metrics"], {
      stdin: new Blob([after]),
    });
    expect(checked).toMatchObject({ code: 0, output: "" });
    await server.stop();
  });
});
