import { readFileSync } from "node:fs";
import { join } from "node:path";
import { freePort } from "../../scripts/free-port.ts";
import { BINARY, Project, ROOT } from "../support/project.ts";
import { compareInRounds, printComparison } from "./load.ts";
import { CONTENDERS, launch } from "./stage.ts";

const SECONDS = Number(process.env.SECONDS_EACH ?? 1);
const SCRIPT = readFileSync(
  join(ROOT, "node_modules/react-dom/cjs/react-dom-client.production.js"),
);

/** Nothing is asked for compressed, since Bun would not compress it. */
const WORK = {
  "2 KB page": ["page.html", SCRIPT.subarray(0, 2000)],
  "100 KB script": ["app.js", SCRIPT.subarray(0, 100_000)],
  "2 MB image": ["photo.jpg", Buffer.alloc(2_000_000, SCRIPT)],
};

export default async function staticFiles() {
  const project = new Project({
    // No file needs the database, and the server starts without one.
    "squeal.config.json": {
      server: { static: "public", connectionString: `postgres://127.0.0.1:${freePort()}/none` },
    },
    "squeal.whitelist": [],
    ...Object.fromEntries(Object.values(WORK).map(([name, bytes]) => [`public/${name}`, bytes])),
  });
  const cwd = project.directory;
  const squeal = await launch([BINARY, "serve"], { cwd });
  const bun = await launch([process.execPath, join(CONTENDERS, "bun-static.js")], { cwd });
  const servers = {
    Squeal: squeal,
    "Bun, folder": { ...bun, url: `${bun.url}/folder` },
    "Bun, in memory": { ...bun, url: `${bun.url}/memory` },
  };
  const table = [];
  for (const [work, [name, bytes]] of Object.entries(WORK)) {
    const contenders = Object.entries(servers).map(([label, server]) => [
      label,
      { ...server, url: `${server.url}/${name}`, directory: cwd, seconds: SECONDS },
    ]);
    for (const [label, request] of contenders) {
      if (!bytes.equals(await (await fetch(request.url)).bytes()))
        throw new Error(`${label} gives other bytes for ${name}.`);
    }
    table.push(...(await compareInRounds(work, contenders)));
  }
  printComparison("Squeal", table);
}
