import { basename } from "node:path";
import { SignJWT } from "jose";
import { fromConda } from "../../scripts/programs.ts";
import { chart } from "./chart.ts";
import { drive, median, printTable } from "./load.ts";
import { CONTENDERS, launch, setStage } from "./stage.ts";

const ROUNDS = Number(process.env.ROUNDS ?? 5);
const SECONDS = Number(process.env.SECONDS_EACH ?? 2);
const CALLERS = Number(process.env.CALLERS ?? 32);
/** Other builds of Squeal, to see what a change costs. */
const BASELINES = process.env.BASELINES?.split(";") ?? [];
const wanted = (variable, name) =>
  !process.env[variable] || process.env[variable].split(";").includes(name);

const PERSON = "id: rowId name email age active created_at: createdAt";
const people = (count) => `{ data: allPeople(first: ${count}) { nodes { ${PERSON} } } }`;

/** Each has a Squeal query, its variables, the same in GraphQL, and pgbench's parameters. */
const WORK = {
  "1 row": ["one", { id: 7 }, `{ data: personByRowId(rowId: 7) { ${PERSON} } }`, [7, 1]],
  "100 rows": ["many", { count: 100 }, people(100), [100, 1]],
  "10,000 rows": ["many", { count: 10_000 }, people(10_000), [10_000, 1]],
  nested: [
    "nested",
    { count: 20 },
    "{ data: allPeople(first: 20) { nodes { id: rowId name posts: postsByPersonId { nodes { id: rowId title } } } } }",
    [20],
  ],
  insert: [
    "insert",
    { page: "home" },
    'mutation { data: createVisit(input: { visit: { page: "home" } }) { nodes: visit { page } } }',
    ["home"],
  ],
  "insert with now()": [
    "stamped",
    { page: "home" },
    'mutation { data: createEvent(input: { event: { page: "home" } }) { nodes: event { page } } }',
    ["home"],
  ],
  "JWT and RLS": ["secured", {}, "{ data: allSecrets { nodes { id: rowId body } } }"],
};

/** Rows with GraphQL's wrappers taken off, and times in one notation. */
function rowsIn(text) {
  const plain = (key, value) =>
    key === "created_at" ? Date.parse(value) : (value?.nodes ?? value);
  const { data } = JSON.parse(text, plain);
  return JSON.stringify([data?.data ?? data].flat());
}

async function pgbench({ postgres, project }, sql, parameters) {
  project.write({ "bench.sql": sql.replace(/\$(\d)/g, ":p$1") });
  const values = parameters.flatMap((value, index) => ["-D", `p${index + 1}=${value}`]);
  const output =
    await Bun.$`${postgres.bin}/pgbench -n -M prepared -c 8 -T ${SECONDS} ${values} -f ${project.path("bench.sql")} ${postgres.url}`.text();
  return Number(/tps = ([\d.]+)/.exec(output)[1]);
}

export default async function servers() {
  const stage = await setStage();
  const { SECRET, SQL } = await import("./contenders/shared.js");
  const node = fromConda("node-22", "node", "nodejs=22") ?? "node";
  const token = await new SignJWT({ sub: "7", role: "member" })
    .setProtectedHeader({ alg: "HS256" })
    .sign(new TextEncoder().encode(SECRET));
  const script = (runtime, name) => () =>
    launch([runtime, name], {
      cwd: CONTENDERS,
      env: { DATABASE_URL: stage.url, GRAPHILE_ENV: "production" },
    });
  const starters = {
    Squeal: stage.launchSqueal,
    ...Object.fromEntries(
      BASELINES.map((path) => [basename(path), () => stage.launchSqueal(path)]),
    ),
    Bun: script(process.execPath, "bun.js"),
    Fastify: script(node, "fastify.js"),
    PostGraphile: script(node, "postgraphile.js"),
  };
  const table = [];

  for (const [work, [name, variables, query, parameters]] of Object.entries(WORK).filter(([one]) =>
    wanted("WORK", one),
  )) {
    const contenders = [];
    // Fresh processes for each kind of work, so that one's memory is not charged to the next.
    for (const [label, start] of Object.entries(starters).filter(([one]) =>
      wanted("CONTENDERS", one),
    )) {
      const server = await start();
      const paths = { Bun: `/${name}`, Fastify: `/${name}`, PostGraphile: "/graphql" };
      const path = paths[label] ?? stage.pathOf(name);
      const headers = {
        "content-type": "application/json",
        ...(name === "secured" && { authorization: `Bearer ${token}` }),
      };
      const request = {
        ...server,
        url: server.url + path,
        headers,
        connections: CALLERS,
        body: JSON.stringify(label === "PostGraphile" ? { query } : { variables }),
        directory: stage.project.directory,
      };
      const answer = await (
        await fetch(request.url, { method: "POST", headers, body: request.body })
      ).text();
      contenders.push({ label, request, rows: rowsIn(answer), rounds: [] });
      if (rowsIn(answer) !== contenders[0].rows || rowsIn(answer).length < 10)
        throw new Error(`${label} gives other rows for ${work}: ${answer.slice(0, 300)}`);
      await drive({ ...request, seconds: 2 });
    }
    for (let round = 0; round < ROUNDS; round++) {
      for (const { label, request, rounds } of round % 2 ? contenders.toReversed() : contenders) {
        rounds.push(await drive({ ...request, seconds: SECONDS }));
        if (rounds.at(-1).refused > 0) throw new Error(`${label} refused requests for ${work}.`);
      }
    }
    const of = ({ rounds }, figure) => median(rounds.map((round) => round[figure]));
    for (const contender of contenders) {
      await contender.request.stop();
      const rates = contender.rounds.map(({ rate }) => rate);
      const spread = (Math.max(...rates) - Math.min(...rates)) / median(rates) / 2;
      const figures = [
        of(contender, "p99").toFixed(1),
        Math.round(of(contender, "memory")),
        Math.round(of(contender, "cpu")),
      ];
      table.push([
        work,
        contender.label,
        Math.round(median(rates)),
        `±${Math.round(spread * 100)}%`,
        ...figures,
        // Round by round, since the machine's own speed drifts.
        median(rates.map((rate, round) => contenders[0].rounds[round].rate / rate)).toFixed(2),
      ]);
    }
    if (parameters && wanted("CONTENDERS", "pgbench")) {
      const rate = await pgbench(stage, SQL[name], parameters);
      table.push([
        work,
        "pgbench",
        Math.round(rate),
        "",
        "",
        "",
        "",
        (of(contenders[0], "rate") / rate).toFixed(2),
      ]);
    }
  }
  printTable(
    ["Work", "Server", "Requests/s", "Spread", "p99 ms", "MB", "CPU µs", "Squeal ÷ this"],
    table,
  );
  if (process.env.CHART)
    await Bun.write(process.env.CHART, chart(table.filter(([, server]) => server !== "pgbench")));
}
