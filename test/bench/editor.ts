import { Editor } from "../support/editor.ts";
import { largeProject, queryText } from "./large-project.ts";
import { median, memoryOf, printTable } from "./load.ts";

const FILE = "q/0/q0.squeal";
const WARM_UP_EDITS = 10;
const EDITS = 60;
const TYPING_PAUSE_MS = 50;

const NEIGHBOURS = Array.from(
  { length: 50 },
  (_, n) => `-- name: n${n}\n#id int\n${queryText(n)}\n`,
).join("");

let edits = 0;

/** No two are alike, so the cache never has the answer. */
const queryWith = (column) =>
  `#id int\nSELECT ${++edits} AS edit, ${column} FROM t1 a LEFT JOIN t0 b ON b.id = a.parent WHERE a.id > {id};`;

/** Each makes an edit, and resolves to whether the answer was right. */
const ACTIONS = {
  diagnostics: async (editor) => (await editor.type(FILE, queryWith("b.name"))).length === 0,
  "in a file of 50": async (editor) =>
    (await editor.type(FILE, `-- name: edited\n${queryWith("b.name")}\n${NEIGHBOURS}`)).length ===
    0,
  "an error": async (editor) =>
    (await editor.type(FILE, queryWith("b.nme")))[0].code === "unknown-column",
  hover: async (editor) =>
    (await editor.ask("hover", FILE, queryWith("b.‸name"))).contents.value.includes(
      "string | null",
    ),
  "column completion": async (editor) =>
    (await editor.ask("completion", FILE, queryWith("b.‸"))).length === 7,
  "fragment completion": async (editor) =>
    (await editor.ask("completion", FILE, queryWith("{> ‸}"))).length === 1,
};

async function timed(action) {
  const startedAt = performance.now();
  if (!(await action())) throw new Error("The server gave a wrong answer.");
  return performance.now() - startedAt;
}

async function latencyOf(action) {
  const times = [];
  for (let count = 0; count < WARM_UP_EDITS + EDITS; count++) {
    times.push(await timed(action));
    await Bun.sleep(TYPING_PAUSE_MS);
  }
  const warm = times.slice(WARM_UP_EDITS).sort((a, b) => a - b);
  return `${Math.round(median(warm))} / ${Math.round(warm[Math.floor(EDITS * 0.95)])}`;
}

export default async function editorLatency() {
  const rows = [];
  for (const count of [10, 500, 5000]) {
    const project = largeProject(count).write({ "part.squeal": "-- name: part :fragment\ntrue" });
    await project.configure({}).generate();
    let editor: Editor;
    const startMs = await timed(async () => {
      editor = await Editor.start(project);
      return ACTIONS.diagnostics(editor);
    });
    const latencies = [];
    for (const action of Object.values(ACTIONS))
      latencies.push(await latencyOf(() => action(editor)));
    rows.push([count, Math.round(startMs), ...latencies, Math.round(memoryOf(editor.process.pid))]);
    await editor.stop();
  }
  console.log("Milliseconds from an edit to its answer, as median / 95th percentile.");
  printTable(["Queries", "start", ...Object.keys(ACTIONS), "MB"], rows);
}
