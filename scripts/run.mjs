// Runs a script with Bun on a machine that has only Node and npm, installing the dependencies first
// if need be.
import { spawnSync } from "node:child_process";
import { statSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { findBun } from "./bun.mjs";
import { handOver } from "./hand-over.mjs";

const root = new URL("..", import.meta.url);
/** @param {string} name */
const modified = (name) => statSync(new URL(name, root), { throwIfNoEntry: false })?.mtimeMs ?? 0;

if (modified("node_modules/.package-lock.json") + 1000 < modified("package-lock.json")) {
  const { status } = spawnSync("npm ci --include=dev", {
    cwd: fileURLToPath(root),
    stdio: "inherit",
    shell: true,
  });
  if (status !== 0) process.exit(status ?? 1);
}
handOver(findBun(), process.argv.slice(2));
