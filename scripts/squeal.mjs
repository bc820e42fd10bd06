#!/usr/bin/env node
// The npm package holds source, not a binary for each platform. The first run compiles it, with no
// install script.
import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { findBun } from "./bun.mjs";
import { handOver } from "./hand-over.mjs";

const root = fileURLToPath(new URL("..", import.meta.url));
const binary = fileURLToPath(
  new URL(`../dist/squeal${process.platform === "win32" ? ".exe" : ""}`, import.meta.url),
);

if (!existsSync(binary)) {
  console.error("Compiling Squeal for this machine. This happens once.");
  const { status } = spawnSync(findBun(), ["scripts/build.ts"], {
    cwd: root,
    stdio: ["ignore", "ignore", "inherit"],
  });
  if (status !== 0) {
    console.error(`Squeal could not be compiled. Run it once as a user who can write to ${root}`);
    process.exit(1);
  }
}
handOver(binary, process.argv.slice(2));
