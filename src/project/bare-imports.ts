import { type Diagnostic, warningAt } from "../base/diagnostics.ts";
import { type ProjectFiles, readIfPresent } from "../base/files.ts";
import { decodeText, spanAt } from "../base/source-file.ts";
import { listCodeFiles } from "../config/code-files.ts";
import type { Config } from "../config/config.ts";

const SCRIPT = /\.([cm]?[jt]sx?|vue|svelte|astro)$/i;
const BARE_IMPORT = /\b(?:from|import|require)\s*\(?\s*(["'])([^"'\n]+\.squeal)\1/g;

function usesVitePlugin(files: ProjectFiles, paths: string[]): boolean {
  const configs = paths.filter((path) => /\.config\.[cm]?[jt]s$/.test(path));
  return configs.some((path) =>
    /["']squeal\/vite["']/.test(readIfPresent(files, path)?.text ?? ""),
  );
}

/**
 * `./basic.squeal` passes tsc, but bundlers then load the SQL file itself. Where Vite has Squeal's
 * plugin, that leaves the files which the server imports.
 */
export function findBareImports(
  config: Config,
  files: ProjectFiles,
  paths: string[],
): Diagnostic[] {
  const suspects = usesVitePlugin(files, paths)
    ? listCodeFiles(config).map(({ path }) => path)
    : paths;
  return [...new Set(suspects)].flatMap((path) => {
    const bytes =
      SCRIPT.test(path) && !/\.squeal(\.server)?\.ts$/i.test(path) ? files.read(path) : undefined;
    const source = { path, text: bytes ? decodeText(bytes).text : "" };
    if (!source.text.includes(".squeal")) return [];
    return [...source.text.matchAll(BARE_IMPORT)].map(({ 0: whole, 2: specifier = "", index }) => {
      const span = spanAt(source, index + whole.length - specifier.length - 1, specifier.length);
      return warningAt(
        span,
        "bare-import",
        "Bun and Vite load the SQL file for this import, not its client.",
        `Import "${specifier}.js".`,
      );
    });
  });
}
