import { basename } from "node:path";
import type { FolderFile } from "./folder.ts";
import { compareNaturally } from "./order.ts";

const NAME = /^(?:([VB])(\d[\d._]*?)|(R))__.*\.sql$/i;

export const isFlywayFile = (path: string): boolean => NAME.test(basename(path));

export const isFlywayCallback = (path: string): boolean =>
  /^(before|after)[A-Z]/.test(basename(path));

/** The same for `1.0`, `01` and `1`, which are one version to Flyway. */
export const plainVersion = (version: string): string =>
  version
    .replaceAll("_", ".")
    .replace(/(?<!\d)0+(?=\d)/g, "")
    .replace(/(\.0)+$/, "");

interface Named extends FolderFile {
  prefix: string;
  version: string;
}

/** A baseline stands for every version up to its own. */
function fromLastBaseline(files: Named[]): FolderFile[] {
  const baseline = files.findLast(({ prefix }) => prefix === "B");
  const plain = ({ path, version }: Named): FolderFile => ({ path, version });
  if (!baseline) return files.map(plain);
  const isLater = ({ version }: Named): boolean => compareNaturally(version, baseline.version) > 0;
  const replaces = fromLastBaseline(files.filter((file) => file !== baseline && !isLater(file)));
  return [{ ...plain(baseline), replaces }, ...files.filter(isLater).map(plain)];
}

/** Versions in order, whatever folder they are in, and then the repeatable files. */
export function inFlywayOrder(paths: string[]): FolderFile[] {
  const files = paths.map((path) => {
    const [, prefix = "R", version = ""] = NAME.exec(basename(path)) ?? [];
    return { path, prefix: prefix.toUpperCase(), version: plainVersion(version) };
  });
  files.sort(
    (a, b) =>
      compareNaturally(a.version, b.version) ||
      compareNaturally(basename(a.path), basename(b.path)),
  );
  return [
    ...fromLastBaseline(files.filter(({ prefix }) => prefix !== "R")),
    ...files.flatMap(({ path, prefix }) => (prefix === "R" ? [{ path, repeatable: true }] : [])),
  ];
}
