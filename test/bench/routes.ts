import { compareInRounds, drive, printComparison } from "./load.ts";
import { setStage } from "./stage.ts";

const SECONDS = Number(process.env.SECONDS_EACH ?? 1);

/** Each has a query, its route's path, and its variables. A write sends those as its body. */
const WORK = {
  "1 row": ["one", "/people/7", { id: 7 }],
  "100 rows": ["many", "/people?count=100", { count: 100 }],
  insert: ["insert", "/visits", { page: "home" }],
};

/** One server answers the same queries by their routes and by their hashes. */
export default async function routes() {
  const stage = await setStage({}, (text) =>
    text
      .replace("-- name: one\n", "$&@route GET /people/:id\n")
      .replace("-- name: many\n", "$&@route GET /people\n")
      .replace("-- name: insert\n", "$&@route POST /visits\n"),
  );
  const server = await stage.launchSqueal();
  const common = { pid: server.pid, directory: stage.project.directory, seconds: SECONDS };
  const table = [];
  for (const [work, [name, path, variables]] of Object.entries(WORK)) {
    const writes = name === "insert";
    const [json, byHash] = [JSON.stringify(variables), server.url + stage.pathOf(name)];
    const requests = {
      "@route": { url: server.url + path, body: writes ? json : undefined },
      ...(!writes && { "GET /q/": { url: `${byHash}?variables=${encodeURIComponent(json)}` } }),
      "POST /q/": { url: byHash, body: JSON.stringify({ variables }) },
    };
    const answers = [];
    for (const { url, body } of Object.values(requests)) {
      const headers = { "content-type": "application/json" };
      const answer = await (
        await fetch(url, { method: body ? "POST" : "GET", headers, body })
      ).json();
      answers.push(JSON.stringify(answer.data ?? answer));
      await drive({ ...common, url, body });
    }
    if (new Set(answers).size > 1) throw new Error(`The answers for ${work} differ.`);
    const contenders = Object.entries(requests).map(([label, request]) => [
      label,
      { ...common, ...request },
    ]);
    table.push(...(await compareInRounds(work, contenders)));
  }
  printComparison("@route", table);
}
