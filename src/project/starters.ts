import { randomBytes } from "node:crypto";
import { existsSync, realpathSync } from "node:fs";
import { join, posix } from "node:path";
import { assetPath, readTemplate } from "../base/assets.ts";
import { gather } from "../base/diagnostics.ts";
import { workingTree } from "../base/files.ts";
import { CONFIG_FILE } from "../config/file-name.ts";
import { readJson } from "../config/layout.ts";
import { readManifest } from "../config/manifest.ts";
import type { EngineName } from "../config/settings.ts";
import { SCOPE_TYPES_FILE, scopeTypes } from "./editor-files.ts";
import {
  COMMAND_FILE,
  FRAMEWORKS,
  type Framework,
  listPluginFiles,
  readTool,
  TOOLS_FOLDER,
} from "./project-tools.ts";

// What `init` writes in a folder that has no config yet.

export interface Starter {
  /** By their paths from the project's folder. */
  files: Map<string, string>;
  /** Lines for .gitignore. */
  ignored: string[];
}

export const TEMPLATES = {
  react: { framework: "vite", output: "dist", ignored: [] },
  next: { framework: "next", output: "out", ignored: [".next/", "next-env.d.ts"] },
} as const;
export type TemplateName = keyof typeof TEMPLATES;

/** Where `generate` writes in a project whose `tsc` sees only one folder. */
export const GENERATED_FOLDER = "generated";
const BINARY_NOTE = `${TOOLS_FOLDER}/binary-path`;
const VISITOR_SCOPE = "scopes/visitor.ts";

async function readFolder(name: string): Promise<Map<string, string>> {
  return new Map(Object.entries<string>(JSON.parse(await readTemplate(`${name}.json`))));
}

function edit({ files }: Starter, name: string, from: string, to: string): void {
  files.set(
    name,
    (files.get(name) as string).replace(from, () => to),
  );
}

/** Adds tools, and a note of where this binary is, unless the PATH leads to it. */
async function addTools({ files, ignored }: Starter, names: string[]): Promise<void> {
  for (const name of names) files.set(`${TOOLS_FOLDER}/${name}`, await readTool(name));
  const onPath = Bun.which("squeal");
  if (onPath && realpathSync(onPath) === realpathSync(process.execPath)) return;
  files.set(BINARY_NOTE, `${process.execPath}\n`);
  ignored.push(BINARY_NOTE);
}

/** A small backend, with its TypeScript in `sourceFolder`. */
export async function createPlainStarter(
  engine: EngineName | undefined,
  sourceFolder = ".",
): Promise<Starter> {
  const files = await readFolder("project");
  // An engine's folder holds only the files in which it differs.
  if (engine && existsSync(assetPath(`templates/engines/${engine}.json`)))
    for (const [name, text] of await readFolder(`engines/${engine}`)) files.set(name, text);
  const starter = { files, ignored: [] };
  files.set(posix.join(sourceFolder, SCOPE_TYPES_FILE), await scopeTypes());
  if (sourceFolder === ".") return starter;
  const scope = posix.join(sourceFolder, VISITOR_SCOPE);
  files.set(scope, files.get(VISITOR_SCOPE) as string).delete(VISITOR_SCOPE);
  edit(starter, CONFIG_FILE, `"./${VISITOR_SCOPE}"`, JSON.stringify(`./${scope}`));
  const out = JSON.stringify(posix.join(sourceFolder, GENERATED_FOLDER));
  edit(starter, CONFIG_FILE, '"schema":', `"client": { "out": ${out} },\n  "schema":`);
  return starter;
}

/** A whole app. The templates differ only in how the page is built. */
export async function createAppStarter(name: TemplateName): Promise<Starter> {
  const { framework, output, ignored } = TEMPLATES[name];
  const files = new Map([
    ...(await readFolder("apps/shared")),
    ...(await readFolder(`apps/${name}`)),
  ]);
  const starter = { files, ignored: ["node_modules/", `${output}/`, "deploy/", ...ignored] };
  edit(starter, CONFIG_FILE, '"static": "dist"', `"static": "${output}"`);
  files.set(SCOPE_TYPES_FILE, await scopeTypes());
  files.set(".env", files.get(".env.example") as string);
  edit(starter, ".env", "_SECRET=", `_SECRET=${randomBytes(32).toString("hex")}`);
  // With a `squeal` command of the project's own, `npx squeal` never goes to the registry.
  const manifest = { name: "squeal-tools", private: true, bin: { squeal: COMMAND_FILE } };
  files.set(`${TOOLS_FOLDER}/package.json`, `${JSON.stringify(manifest, null, 2)}\n`);
  await addTools(starter, [COMMAND_FILE, ...listPluginFiles(framework)]);
  return starter;
}

/** A Vite or Next.js project that was there before Squeal. */
export interface Host {
  framework: Framework;
  /** A folder that its `tsc` checks, or ".". */
  sourceFolder: string;
  packages: string[];
  /** Whether Squeal's own npm package is installed, which has the plugins. */
  hasPackage: boolean;
}

/** The folders of a tsconfig's `include`, up to the first wildcard. */
function listIncludedFolders(path: string): string[] | undefined {
  const include = gather([], () => readJson<{ include: unknown }>(workingTree, path))?.include;
  if (!Array.isArray(include)) return undefined;
  return include
    .map((pattern) => posix.normalize(String(pattern)))
    .filter((pattern) => pattern.includes("*") || !posix.extname(pattern))
    .map((pattern) => pattern.replace(/[^/]*[*?].*/, "").replace(/\/$/, "") || ".")
    .filter((folder) => !/^(\.[^/]|\/)/.test(folder));
}

function findSourceFolder(root: string): string {
  const folders =
    listIncludedFolders(join(root, "tsconfig.app.json")) ??
    listIncludedFolders(join(root, "tsconfig.json")) ??
    [];
  const seesAll = folders.length === 0 || folders.includes(".");
  const candidates = seesAll || folders.includes("src") ? ["src"] : folders;
  return (
    candidates.find((folder) => existsSync(join(root, folder))) ??
    (seesAll ? "." : (candidates[0] as string))
  );
}

export function findHost(root: string): Host | undefined {
  const { packages = [] } = readManifest(join(root, "package.json"), workingTree) ?? {};
  const hasConfig = (name: string): boolean =>
    ["ts", "mts", "js", "mjs"].some((ending) => existsSync(join(root, `${name}.config.${ending}`)));
  const framework = FRAMEWORKS.find((name) => packages.includes(name) || hasConfig(name));
  if (!framework) return undefined;
  const hasPackage = existsSync(join(root, "node_modules/squeal", framework, "index.js"));
  return { framework, sourceFolder: findSourceFolder(root), packages, hasPackage };
}

export async function createHostedStarter(
  engine: EngineName | undefined,
  host: Host,
): Promise<Starter> {
  const starter = await createPlainStarter(engine, host.sourceFolder);
  if (!host.hasPackage) await addTools(starter, listPluginFiles(host.framework));
  return starter;
}
