import { basename, join } from "node:path";
import { readTemplate } from "../base/assets.ts";
import { gather } from "../base/diagnostics.ts";
import type { ProjectFiles } from "../base/files.ts";
import { readIfPresent } from "../base/files.ts";
import { listCodeFiles } from "../config/code-files.ts";
import { readJson } from "../config/layout.ts";
import { ConfigSchema } from "../config/settings.ts";
import { BIOME_OFF, hasMarker, MARKER } from "../targets/marker.ts";
import type { Build } from "./workspace.ts";

export const CONFIG_SCHEMA_FILE = "squeal.schema.json";
export const SCOPE_TYPES_FILE = "squeal-server.d.ts";

export function configJsonSchema(): string {
  const { definitions, ...schema } = {
    definitions: {} as Record<string, unknown>,
    ...JSON.parse(JSON.stringify(ConfigSchema)),
  };
  const types = schema.properties.types.patternProperties;
  for (const key of Object.keys(types))
    [definitions.JsonSchema, types[key]] = [
      { ...types[key], $id: undefined },
      { $ref: "JsonSchema" },
    ];
  const head = {
    $schema: "http://json-schema.org/draft-07/schema#",
    $comment: `${MARKER}. Do not edit.`,
  };
  const text = JSON.stringify({ ...head, ...schema, definitions }, null, 2);
  return `${text.replaceAll('"$ref": "JsonSchema"', '"$ref": "#/definitions/JsonSchema"')}\n`;
}

export const scopeTypes = async (): Promise<string> =>
  `// ${MARKER}. Do not edit.\n${BIOME_OFF}\n${await readTemplate(SCOPE_TYPES_FILE)}`;

/**
 * Squeal's copies of a file, wherever they have been moved to. With none, a project that needs one
 * gets it.
 */
function findCopies(
  name: string,
  isNeeded: boolean,
  { config, projectFiles }: Build,
  files: ProjectFiles,
): string[] {
  const usual = join(config.root, name);
  const found = [
    ...new Set([usual, ...projectFiles.filter((path) => basename(path) === name)]),
  ].flatMap((path) => readIfPresent(files, path) ?? []);
  if (found.length === 0) return isNeeded ? [usual] : [];
  return found.filter(hasMarker).map(({ path }) => path);
}

/** Adds the files that only editors read to the outputs. */
export async function addEditorFiles(build: Build, files: ProjectFiles): Promise<void> {
  const { $schema } = build.config.settings;
  const hasTypedCode = listCodeFiles(build.config).some(({ path }) => /\.[cm]?tsx?$/i.test(path));
  for (const path of findCopies(SCOPE_TYPES_FILE, hasTypedCode, build, files))
    build.outputs.set(path, await scopeTypes());

  const isNamed = $schema?.replace(/^\.\//, "") === CONFIG_SCHEMA_FILE;
  for (const path of findCopies(CONFIG_SCHEMA_FILE, isNamed, build, files)) {
    const text = configJsonSchema();
    // JSON has no way to ask a formatter to keep off, so only a change of content counts.
    const existing = gather([], () => readJson(files, path));
    if (!Bun.deepEquals(existing, JSON.parse(text))) build.outputs.set(path, text);
  }
}
