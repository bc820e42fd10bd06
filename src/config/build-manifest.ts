import { join } from "node:path";
import { Failure } from "../base/diagnostics.ts";
import { BUILD_MANIFEST, type ProjectFiles, readIfPresent } from "../base/files.ts";

/** What `squeal build` records about the folder that it wrote. Paths start at that folder. */
export interface BuildManifest {
  format: 1;
  /**
   * Stands in for the project's folder, for schema files. It is below the top if some of them lay
   * above the config, so that each keeps the name under which databases have recorded it.
   */
  schemaRoot: string;
  /** The bundled scopes whose code could write to the database. Only their source shows that. */
  writingScopes: string[];
  /** All that the next build may replace or remove. */
  files: string[];
}

const isTextList = (value: unknown): boolean =>
  Array.isArray(value) && value.every((item) => typeof item === "string");

function parseManifest(text: string): BuildManifest | undefined {
  try {
    const manifest = JSON.parse(text);
    const { format, schemaRoot, writingScopes, files } = manifest;
    const isValid = format === 1 && [[schemaRoot], writingScopes, files].every(isTextList);
    return isValid ? manifest : undefined;
  } catch {
    return undefined;
  }
}

/** Undefined for a folder that is not a build. */
export function readBuildManifest(folder: string, files: ProjectFiles): BuildManifest | undefined {
  const source = readIfPresent(files, join(folder, BUILD_MANIFEST));
  if (!source) return undefined;
  const manifest = parseManifest(source.text);
  if (manifest) return manifest;
  throw new Failure(
    `${source.path} is damaged, or is from a newer Squeal. Build into a new folder.`,
  );
}
