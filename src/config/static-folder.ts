import { join, relative, resolve } from "node:path";
import { type Diagnostic, errorAt } from "../base/diagnostics.ts";
import { isInside, realPath, toSlashes } from "../base/files.ts";
import { DEFAULT_STORAGE } from "./app-settings.ts";
import { listCodeFiles } from "./code-files.ts";
import type { Config } from "./config.ts";
import { schemaPatterns, seedPatterns } from "./layout.ts";

// `server.static`: the folder whose files anyone may fetch.

export function findStaticFolder({ root, settings }: Config): string | undefined {
  const written = settings.server?.static;
  return written === undefined ? undefined : resolve(root, written);
}

interface PrivatePath {
  path: string;
  description: string;
  /** True for a folder in which every file is private. */
  isWhollyPrivate?: boolean;
}

function listPrivatePaths(config: Config, databaseFile: string | undefined): PrivatePath[] {
  const { root, file, settings } = config;
  const storage = resolve(root, settings.storage?.dir ?? DEFAULT_STORAGE.dir);
  const sqlPaths = [...schemaPatterns(config), ...seedPatterns(config)].map(({ base }) => base);
  return [
    { path: file.source.path, description: "the config" },
    { path: root, description: "the whitelist" },
    { path: join(root, "releases"), description: "the kept releases" },
    { path: join(root, ".squeal", "data"), description: "the database", isWhollyPrivate: true },
    ...(databaseFile === undefined ? [] : [{ path: databaseFile, description: "the database" }]),
    { path: storage, description: "stored files", isWhollyPrivate: true },
    ...listCodeFiles(config).map(({ kind, name, path }) => ({
      path,
      description: `the ${kind} "${name}"`,
    })),
    ...sqlPaths.map((path) => ({ path, description: "schema files or seeds" })),
  ];
}

/** Resolves the links of a path whose last steps may not exist yet. */
export function resolveLinks(path: string): string {
  const parent = resolve(path, "..");
  return parent === path ? path : realPath(join(resolveLinks(parent), relative(parent, path)));
}

/** An error if serving the folder would publish any of the project's own files. */
export function checkStaticFolder(config: Config, databaseFile: string | undefined): Diagnostic[] {
  const written = findStaticFolder(config);
  if (written === undefined) return [];
  const folder = resolveLinks(written);
  const exposed = listPrivatePaths(config, databaseFile).find(({ path, isWhollyPrivate }) => {
    const real = resolveLinks(path);
    return isInside(real, folder) || (isWhollyPrivate && isInside(folder, real));
  });
  if (!exposed) return [];
  const place = toSlashes(relative(config.root, exposed.path)) || ".";
  return [
    errorAt(
      config.file.spanAt(["server", "static"]),
      "config-invalid",
      `server.static would publish ${exposed.description} (${place}).`,
      'Name a folder that holds only the front end, such as "dist".',
    ),
  ];
}
