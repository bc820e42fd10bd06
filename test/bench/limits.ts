import { until } from "../support/project.ts";
import { drive, median, memoryOf, printTable } from "./load.ts";
import { setStage } from "./stage.ts";

const QUERIES = `
  -- name: bulk :exec
  #rows rows(page string, n int)
  INSERT INTO visit (page) SELECT page || n FROM {rows};
  -- name: everything :stream
  SELECT p.*, n FROM person p, generate_series(1, 100) n;
  -- name: visits :one
  @live
  SELECT max(id) AS latest, gen_random_uuid() AS execution FROM visit;
  -- name: sleep :exec
  #seconds number
  SELECT pg_sleep({seconds});
  -- name: timed :exec
  @timeout 200
  SELECT pg_sleep(30);`;

async function timed(work) {
  const startedAt = performance.now();
  await work();
  return performance.now() - startedAt;
}

async function timings(count, work) {
  const all = [];
  while (all.length < count) all.push(await timed(work));
  return all.sort((a, b) => a - b);
}

/** Bulk inserts, streams, cancellation, overload and live queries, each on a fresh server. */
export default async function limits() {
  const { sql, project, pathOf, launchSqueal } = await setStage({ "more.squeal": QUERIES });
  const rows = [];
  let server: unknown;
  const restart = async () => {
    await server?.stop();
    server = await launchSqueal();
  };
  const post = (name, variables = {}, init = {}) =>
    fetch(server.url + pathOf(name), {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify({ variables }),
      ...init,
    });
  const call = async (...args) => {
    const response = await post(...args);
    if (!response.ok) throw new Error(await response.text());
    return response.text();
  };
  const sleeping = async () =>
    (await sql`SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'`).length;
  const peak = () => `${Math.round(memoryOf(server.pid, "VmHWM"))} MB`;

  await restart();
  const list = Array.from({ length: 10_000 }, (_, n) => ({ page: `page ${n}`, n }));
  const byHand = () =>
    sql.unsafe(
      "INSERT INTO visit (page) SELECT page || n FROM unnest($1::text[], $2::int[]) u (page, n)",
      [list.map(({ page }) => page), list.map(({ n }) => n)],
    );
  const [through, direct] = [
    median(await timings(21, () => call("bulk", { rows: list }))),
    median(await timings(21, byHand)),
  ];
  rows.push([
    "10,000 rows through `rows(…)` over HTTP, and by `unnest` straight from a driver",
    `${through.toFixed(1)} ms and ${direct.toFixed(1)} ms`,
  ]);

  await restart();
  const slowReader =
    await Bun.$`curl -sS --limit-rate 12M ${server.url + pathOf("everything")} | wc -l`.text();
  rows.push([
    `Peak memory while ${Number(slowReader).toLocaleString("en")} rows stream to a reader that takes 12 MB/s`,
    peak(),
  ]);

  await restart();
  await post("timed");
  rows.push([
    "From a `@timeout`'s answer until `pg_sleep(30)` is gone",
    `${Math.round(await timed(() => until(async () => !(await sleeping()))))} ms`,
  ]);
  for (const callers of [200, 4]) {
    const hangUp = new AbortController();
    for (let count = 0; count < callers; count++)
      post("sleep", { seconds: 30 }, { signal: hangUp.signal }).catch(() => undefined);
    await until(async () => (await sleeping()) === Math.min(callers, 8));
    if (callers === 4) {
      const quick = await timings(1000, () => call("one", { id: 1 }));
      rows.push([
        "A quick query with half the pool held by slow ones, median and p99",
        `${median(quick).toFixed(2)} ms and ${quick[989].toFixed(2)} ms`,
      ]);
    } else await Bun.sleep(200);
    hangUp.abort();
    const gone = await timed(() => until(async () => !(await sleeping())));
    if (callers === 200)
      rows.push([
        "From 200 callers hanging up until their statements are gone",
        `${Math.round(gone)} ms`,
      ]);
  }

  await restart();
  const flood = {
    url: server.url + pathOf("sleep"),
    body: '{"variables":{"seconds":0.01}}',
    pid: server.pid,
    directory: project.directory,
  };
  const capacity = (await drive({ ...flood, seconds: 2 })).rate;
  const { rate, refused, requests } = await drive({ ...flood, seconds: 10, connections: 2000 });
  rows.push([
    `Peak memory at ${Math.round(rate / capacity)} times its capacity, with ${Math.round((100 * refused) / requests)}% refused`,
    peak(),
  ]);
  rows.push([
    "From the end of that load until a query succeeds",
    `${Math.round(await timed(() => until(async () => (await post("one", { id: 1 })).ok)))} ms`,
  ]);

  const { visitsLive } = await project.import("more.squeal.ts");
  const { createClient } = await project.import("squeal.client.ts");
  const latest = [];
  let arrivals = 0;
  let onArrival = () => undefined;
  const subscribe = async (count) => {
    for (let index = latest.length; index < count; index++) {
      visitsLive({}, (row) => onArrival(++arrivals, Object.assign(latest, { [index]: row })), {
        client: createClient({ url: server.url }),
      });
      if (index % 250 === 249) await until(() => latest[index]);
    }
    await until(() => latest.filter(Boolean).length === count);
  };
  await restart();
  await subscribe(1000);
  const [delays, executions] = [[], new Set()];
  for (let change = 0; change < 100; change++) {
    await Bun.sleep(50);
    const goal = arrivals + 1000;
    const reached = new Promise((done) => {
      onArrival = (count) => count === goal && done();
    });
    delays.push(await timed(() => Promise.all([call("insert", { page: "live" }), reached])));
    for (const { execution } of latest) executions.add(execution);
  }
  rows.push([
    "Executions for 100 changes, with 1,000 subscribers on 1,000 sockets",
    executions.size,
  ]);
  rows.push([
    "From sending the write until the last of them has it, median and p99",
    `${Math.round(median(delays))} ms and ${Math.round(delays.sort((a, b) => a - b)[98])} ms`,
  ]);
  await subscribe(10_000);
  rows.push(["Peak memory with 10,000 idle subscriptions on 10,000 sockets", peak()]);
  printTable(["Measure", "Result"], rows);
}
