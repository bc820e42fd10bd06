import { existsSync, mkdirSync, statSync, writeFileSync } from "node:fs";
import { dirname, join, relative, resolve } from "node:path";
import { type Diagnostic, errorAt, fail, messageOf, startOf } from "../../base/diagnostics.ts";
import { workingTree } from "../../base/files.ts";
import { decodeText } from "../../base/source-file.ts";
import { compareNaturally } from "../../schema/order.ts";
import { stemOf } from "./read-file.ts";

export interface Input {
  path: string;
  /** Where its queries go, less the extension. */
  target: string;
}

const QUERY_FILE = /\.(sql|psql|pgsql|md|markdown)$/i;

/** The files to read. Those in a folder keep their places below it. */
export function findInputs(written: string[], out: string, diagnostics: Diagnostic[]): Input[] {
  const inputs = new Map<string, Input>();
  for (const given of written.map((path) => resolve(path))) {
    const isFolder = statSync(given, { throwIfNoEntry: false })?.isDirectory();
    const paths = isFolder
      ? workingTree.list(given).filter((path) => QUERY_FILE.test(path))
      : [given];
    if (paths.length === 0)
      diagnostics.push(
        errorAt(
          startOf(given),
          "missing-file",
          "This folder has no .sql or .md file.",
          "Check its path.",
        ),
      );
    for (const path of paths.sort(compareNaturally)) {
      const target = join(
        resolve(out),
        isFolder ? relative(given, dirname(path)) : "",
        stemOf(path),
      );
      if (!inputs.has(path)) inputs.set(path, { path, target });
    }
  }
  return [...inputs.values()];
}

/** Never replaces a file. One that has this very text already is no obstacle. */
export function writeNewFile(path: string, text: string): void {
  try {
    const existing = workingTree.read(path);
    if (existing && decodeText(existing).text === text) return;
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text, { flag: "wx" });
  } catch (error) {
    if (!existsSync(path))
      fail(startOf(path), "failure", `Cannot write this file: ${messageOf(error)}`, "Check --out.");
    const message = "This file exists already, so its queries are not imported.";
    fail(startOf(path), "import-exists", message, "Move it away, or choose another --out.");
  }
}
