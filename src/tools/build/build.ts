import { join, relative } from "node:path";
import { type Diagnostic, Failure, warningAt } from "../../base/diagnostics.ts";
import { isInside, toSlashes, workingTree } from "../../base/files.ts";
import type { BuildManifest } from "../../config/build-manifest.ts";
import { listCodeFiles } from "../../config/code-files.ts";
import type { Config } from "../../config/config.ts";
import { CONFIG_FILE } from "../../config/file-name.ts";
import { schemaPatterns, seedPatterns } from "../../config/layout.ts";
import { findStaticFolder, resolveLinks } from "../../config/static-folder.ts";
import { locateDatabaseFile } from "../../engines/index.ts";
import { WHITELIST_FILE } from "../../model/whitelist/entry.ts";
import { readReleases } from "../../model/whitelist/releases.ts";
import { mayWrite } from "../../server/scopes/may-write.ts";
import { printBuiltConfig } from "./built-config.ts";
import { bundleCode } from "./bundle.ts";
import type { Contents } from "./contents.ts";
import { copyFrontEnd } from "./front-end.ts";
import { OutputFolder } from "./output-folder.ts";
import { copySchema, requireSameMigrations } from "./schema-files.ts";

export interface BuildResult {
  fileCount: number;
  warnings: Diagnostic[];
  /** What was in the folder already, and is no part of the build. */
  strangers: string[];
}

function requireOwnPlace(config: Config, out: string): void {
  const staticFolder = findStaticFolder(config);
  if (staticFolder && isInside(out, resolveLinks(staticFolder)))
    throw new Failure(`${out} is within server.static, where anyone could fetch it.`);
  const sqlFolders = [...schemaPatterns(config), ...seedPatterns(config)].flatMap(
    ({ base, glob }) => (glob || isInside(config.root, base) ? [] : [resolveLinks(base)]),
  );
  if (sqlFolders.some((folder) => isInside(out, folder)))
    throw new Failure(`${out} is among the schema files or seeds. Name another folder with --out.`);
}

/** A relative path starts at the config, and so, in a build, at the build's folder. */
function warnOfDatabaseInside(config: Config, out: string): Diagnostic[] {
  const path = locateDatabaseFile({ ...config, root: out });
  // The server's own environment will say where the database is.
  const isLeftOpen =
    config.unset.has("server.connectionString") ||
    config.empty.some(({ message }) => message.startsWith("server.connectionString"));
  if (path === undefined || isLeftOpen || !isInside(path, out)) return [];
  const message = `A server that runs from this build keeps its database inside it, at ${toSlashes(relative(out, path))}.`;
  const hint =
    "squeal build leaves that file alone, but a deploy that replaces the folder would lose it. Give server.connectionString an absolute path.";
  const span = config.file.spanAt(["server", "connectionString"]);
  return [warningAt(span, "database-in-build", message, hint)];
}

function copyWhitelists({ root }: Config): Contents {
  const releases = readReleases(root, workingTree).map(({ source }) => source.path);
  const paths = [join(root, WHITELIST_FILE), ...releases];
  return new Map(paths.map((path) => [toSlashes(relative(root, path)), { copyOf: path }]));
}

/** Writes one folder with all that `squeal serve` and `squeal migrate` need. */
export async function writeBuild(config: Config, path: string): Promise<BuildResult> {
  config.requireEnvironment("server.static");
  requireOwnPlace(config, resolveLinks(path));
  const out = new OutputFolder(path);
  const warnings = warnOfDatabaseInside(config, out.path);
  const staticFolder = findStaticFolder(config);
  const frontEnd = staticFolder === undefined ? [] : copyFrontEnd(config, staticFolder);
  const schema = copySchema(config);
  const bundles = await bundleCode(config, warnings);
  const contents: Contents = new Map([
    ...schema.contents,
    ...copyWhitelists(config),
    ...bundles.contents,
    ...frontEnd,
    [CONFIG_FILE, { data: printBuiltConfig(config, bundles.paths, schema.patterns, warnings) }],
  ]);
  const writingScopes = listCodeFiles(config)
    .filter((file) => file.kind === "scope" && mayWrite(file.path))
    .flatMap((file) => bundles.paths.get(file.path) ?? []);
  const manifest: BuildManifest = {
    format: 1,
    schemaRoot: schema.schemaRoot,
    writingScopes,
    files: [...contents.keys()].sort(),
  };
  try {
    out.stage(contents);
    const settings = { ...config.settings, schema: schema.patterns };
    requireSameMigrations(config, { ...config, root: out.staging, settings, built: manifest });
    out.commit(manifest);
  } finally {
    out.cleanUp();
  }
  return { fileCount: contents.size, warnings, strangers: out.listStrangers(manifest) };
}
