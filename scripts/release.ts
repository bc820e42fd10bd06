// Builds dist/release/: a binary for each platform, and SHA256SUMS. Name targets as arguments to
// build only those.
import { mkdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import manifest from "../package.json";
import { compile, gatherAssets, ROOT } from "./compile.ts";

/** Each target, with the npm package in which Bun's makers publish its runtime. */
const RUNTIMES: Record<string, string> = {
  "linux-x64": "@oven/bun-linux-x64",
  "linux-arm64": "@oven/bun-linux-aarch64",
  "linux-x64-musl": "@oven/bun-linux-x64-musl",
  "linux-arm64-musl": "@oven/bun-linux-aarch64-musl",
  "darwin-x64": "@oven/bun-darwin-x64",
  "darwin-arm64": "@oven/bun-darwin-aarch64",
  "windows-x64": "@oven/bun-windows-x64",
};

async function fetchRuntime(target: string, suffix: string): Promise<string> {
  if (!RUNTIMES[target])
    throw new Error(
      `Unknown target ${target}. The targets are ${Object.keys(RUNTIMES).join(", ")}.`,
    );
  const directory = join(ROOT, ".tools", `bun-${manifest.dependencies.bun}-${target}`);
  const executable = join(directory, "package", "bin", `bun${suffix}`);
  if (await Bun.file(executable).exists()) return executable;
  mkdirSync(directory, { recursive: true });
  const tarball =
    await Bun.$`npm pack --silent ${`${RUNTIMES[target]}@${manifest.dependencies.bun}`}`
      .cwd(directory)
      .text();
  await new Bun.Archive(await Bun.file(join(directory, tarball.trim())).bytes()).extract(directory);
  return executable;
}

const output = join(ROOT, "dist", "release");
const targets = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(RUNTIMES);
const sums: string[] = [];
rmSync(output, { recursive: true, force: true });
await gatherAssets();
for (const target of targets) {
  const suffix = target.startsWith("windows") ? ".exe" : "";
  const name = `squeal-${target}${suffix}`;
  await compile(join(output, name), {
    target: `bun-${target}` as Bun.Build.CompileTarget,
    executablePath: await fetchRuntime(target, suffix),
  });
  sums.push(`${Bun.SHA256.hash(await Bun.file(join(output, name)).bytes(), "hex")}  ${name}\n`);
  console.log(`Built dist/release/${name}`);
}
await Bun.write(join(output, "SHA256SUMS"), sums.join(""));
