import { dirname, join, resolve } from "node:path";
import { type ProjectFiles, workingTree } from "../base/files.ts";
import { CONFIG_FILE } from "./file-name.ts";

export function findConfigFile(
  explicitPath: string | undefined,
  files: ProjectFiles = workingTree,
): string | undefined {
  if (explicitPath !== undefined) {
    return [join(resolve(explicitPath), CONFIG_FILE), resolve(explicitPath)].find((path) =>
      files.read(path),
    );
  }
  for (let directory = process.cwd(); ; directory = dirname(directory)) {
    if (files.read(join(directory, CONFIG_FILE))) return join(directory, CONFIG_FILE);
    if (dirname(directory) === directory) return undefined;
  }
}
