import { afterAll, expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { scope } from "../support/databases.ts";
import { newDatabase, POSTGRES } from "../support/postgres.ts";
import { describeWith, program } from "../support/programs.ts";
import { Project, until } from "../support/project.ts";

const files = {
  "squeal.config.json": { scopes: { default: ["./pid.js"] } },
  "pid.js": scope("beforeExecute(_, ctx) { ctx.set('x-pid', process.pid); }"),
  // With an n below 1, the subquery has too many rows, which is the query's own fault.
  'odd "name\\.squeal': "#n int\nSELECT (SELECT generate_series({n}, 1)) AS n",
};
const NAME = 'odd "name\\';

const metricsOf = async (server) =>
  (await fetch((await server.waitFor(/http:\S+\/metrics/))[0])).text();

describeWith(POSTGRES, "promtool")("observability", () => {
  const exported = [];
  const receiver = Bun.serve({
    port: 0,
    hostname: "127.0.0.1",
    routes: {
      "/v1/traces": async (request) => exported.push(await request.json()) && Response.json({}),
    },
  });
  afterAll(() => receiver.stop(true));

  test("one request shows in the log, the metrics and a span", async () => {
    const project = (await Project.generated(files)).configure({
      tracing: { endpoint: receiver.url.origin },
    });
    const server = await project.serveOn((await newDatabase()).url, { adminPort: 0 });
    const [traceId, parentSpanId] = ["ab".repeat(16), "cd".repeat(8)];
    const { headers } = await server.call(
      NAME,
      { n: 1 },
      { headers: { traceparent: `00-${traceId}-${parentSpanId}-01` } },
    );
    await server.call(NAME, { n: 0 });
    expect(await server.logOf(headers.get("x-request-id"))).toMatchObject({
      query: NAME,
      outcome: "OK",
      durationMs: expect.any(Number),
    });

    const metrics = await metricsOf(server);
    expect(metrics).toContain(
      'squeal_requests_total{query="odd \\"name\\\\",outcome="INTERNAL"} 1',
    );
    expect(metrics).toContain('squeal_pool_connections{state="idle"}');
    expect(
      await project.exec([program("promtool"), "check", "metrics"], { stdin: new Blob([metrics]) }),
    ).toMatchObject({ code: 0, output: "" });
    expect((await server.send("/metrics")).status).toBe(404);

    await server.stop();
    const spans = exported.flatMap((batch) => batch.resourceSpans[0].scopeSpans[0].spans);
    expect(spans).toMatchObject([
      { name: NAME, traceId, parentSpanId },
      { name: NAME, status: { code: 2 } },
      { name: "request" },
    ]);
  });

  test("--workers share a port and their metrics, and a dead one is replaced", async () => {
    const project = await Project.generated(files);
    const server = await project.serveOn(
      (await newDatabase()).url,
      { adminPort: 0 },
      { args: ["--workers", "2"] },
    );
    const pids = new Set();
    let calls = 0;
    const untilPids = (count) =>
      until(async () => {
        const answer = await server
          .call(NAME, { n: 1 }, { keepalive: false })
          .catch(() => undefined);
        calls++;
        return answer && pids.add(Number(answer.headers.get("x-pid"))).size === count;
      });
    await untilPids(2);
    expect(await metricsOf(server)).toContain(`outcome="OK"} ${calls}\n`);
    expect(
      (await project.run(["serve", "--workers", "2", "--port", new URL(server.url).port])).stderr,
    ).toContain("already in use");
    process.kill([...pids][0], "SIGKILL");
    await untilPids(3);
    expect(await server.stop()).toBe(0);
    for (const pid of pids) expect(() => readFileSync(`/proc/${pid}/status`)).toThrow();
  });
});
