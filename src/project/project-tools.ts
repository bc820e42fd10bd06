import { join } from "node:path";
import { readTemplate } from "../base/assets.ts";
import { type ProjectFiles, readIfPresent } from "../base/files.ts";
import { BIOME_OFF, hasMarker, MARKER } from "../targets/marker.ts";
import type { Build } from "./workspace.ts";

// Squeal is not on npm, so `init` copies its plugins into the project.

export const TOOLS_FOLDER = "tools/squeal";
export const FRAMEWORKS = ["next", "vite"] as const;
export type Framework = (typeof FRAMEWORKS)[number];

/** The `squeal` command of npm scripts, which hands over to the binary. */
export const COMMAND_FILE = "squeal.mjs";

export const listPluginFiles = (framework: Framework): string[] => [
  `${framework}.mjs`,
  `${framework}.d.mts`,
];

export async function readTool(name: string): Promise<string> {
  const head = `// ${MARKER}. Do not edit.\n${BIOME_OFF}\n`;
  const text = await readTemplate(`tools/${name}`);
  return text.replace(/^(#!.*\n)?/, (shebang) => shebang + head);
}

/** Keeps the project's copies in step with the binary that they drive. */
export async function addProjectTools(build: Build, files: ProjectFiles): Promise<void> {
  for (const name of [COMMAND_FILE, ...FRAMEWORKS.flatMap(listPluginFiles)]) {
    const path = join(build.config.root, TOOLS_FOLDER, name);
    const existing = readIfPresent(files, path);
    if (existing && hasMarker(existing)) build.outputs.set(path, await readTool(name));
  }
}
