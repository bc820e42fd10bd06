import { dirname, join } from "node:path";
import { gather } from "../base/diagnostics.ts";
import type { ProjectFiles } from "../base/files.ts";
import { readJson } from "./layout.ts";

/** What a package.json says about how the code below it is run. */
export interface Manifest {
  type: string | undefined;
  packages: string[];
}

interface PackageJson {
  type: string;
  dependencies: object;
  devDependencies: object;
  peerDependencies: object;
}

export function readManifest(path: string, files: ProjectFiles): Manifest | undefined {
  const json = gather([], () => readJson<PackageJson>(files, path));
  if (!json) return undefined;
  const packages = Object.keys({
    ...json.dependencies,
    ...json.devDependencies,
    ...json.peerDependencies,
  });
  return { type: json.type, packages };
}

export function nearestManifest(directory: string, files: ProjectFiles): Manifest | undefined {
  const manifest = readManifest(join(directory, "package.json"), files);
  return (
    manifest ??
    (dirname(directory) === directory ? undefined : nearestManifest(dirname(directory), files))
  );
}
