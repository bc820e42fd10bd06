import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { findBun } from "./bun.mjs";

/**
 * The package's own binary. The npm package holds source, not a binary for each platform, so the
 * first use compiles it, with no install script.
 * @returns {string}
 */
export function prepareBinary() {
  const root = fileURLToPath(new URL("..", import.meta.url));
  const binary = fileURLToPath(
    new URL(`../dist/squeal${process.platform === "win32" ? ".exe" : ""}`, import.meta.url),
  );
  if (existsSync(binary)) return binary;
  console.error("Compiling Squeal for this machine. This happens once.");
  const { status } = spawnSync(findBun(), ["scripts/build.ts"], {
    cwd: root,
    stdio: ["ignore", "ignore", "inherit"],
  });
  if (status === 0) return binary;
  throw new Error(`Squeal could not be compiled. Run it once as a user who can write to ${root}`);
}
