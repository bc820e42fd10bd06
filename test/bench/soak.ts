import { drive, printTable } from "./load.ts";
import { setStage } from "./stage.ts";

const MINUTES = 10;
const MIX = [
  ["one", { id: 7 }],
  ["many", { count: 100 }],
  ["nested", { count: 20 }],
  ["insert", { page: "home" }],
  ["one", { id: "refused" }],
];

export default async function soak() {
  const { project, pathOf, launchSqueal } = await setStage();
  const { url, pid } = await launchSqueal();
  const rows = [];
  let total = 0;
  for (let minute = 1; minute <= MINUTES; minute++) {
    const rounds = [];
    for (const [name, variables] of MIX) {
      rounds.push(
        await drive({
          url: url + pathOf(name),
          body: JSON.stringify({ variables }),
          pid,
          directory: project.directory,
          seconds: 60 / MIX.length,
        }),
      );
      total += rounds.at(-1).requests;
    }
    rows.push([minute, total, Math.round(Math.max(...rounds.map(({ memory }) => memory)))]);
  }
  printTable(["Minute", "Requests so far", "MB"], rows);
}
