import { existsSync, readdirSync, statSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";

const PLACEHOLDER_BYTES = 1_000_000;

/**
 * The Bun that npm installed. Its install script moves the executable into the `bun` package; where
 * npm did not run that script, it is still in the package for this platform.
 * @returns {string}
 */
export function findBun() {
  const bunPackage = dirname(createRequire(import.meta.url).resolve("bun/package.json"));
  const platforms = join(bunPackage, "..", "@oven");
  const glibc =
    process.platform !== "linux" ||
    JSON.stringify(process.report.getReport()).includes("glibcVersionRuntime");
  const unmoved = (existsSync(platforms) ? readdirSync(platforms) : []).filter(
    (name) => name.endsWith("-musl") !== glibc,
  );
  const executable = process.platform === "win32" ? "bun.exe" : "bun";
  const candidates = [
    join(bunPackage, "bin", "bun.exe"),
    ...unmoved.map((name) => join(platforms, name, "bin", executable)),
  ];
  const found = candidates.find(
    (path) => existsSync(path) && statSync(path).size > PLACEHOLDER_BYTES,
  );
  if (!found)
    throw new Error(
      "npm did not install Bun for this platform. Reinstall with optional dependencies allowed.",
    );
  return found;
}
