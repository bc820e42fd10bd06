import { readdirSync } from "node:fs";
import { join } from "node:path";
import { isPublicPath, resolvePublicPath, statIfPresent } from "../../app/static/public-paths.ts";
import { requireStaticFolder } from "../../app/static/static-files.ts";
import { fail } from "../../base/diagnostics.ts";
import type { Config } from "../../config/config.ts";
import { type Contents, STATIC_FOLDER } from "./contents.ts";

/** Exactly the files that `squeal serve` would answer with, with links resolved. */
export function copyFrontEnd(config: Config, folder: string): Contents {
  requireStaticFolder(config, folder);
  const contents: Contents = new Map();
  const visit = (names: string[], ancestors: string[]): void => {
    const real = isPublicPath(names) && resolvePublicPath(folder, join(folder, ...names));
    if (!real || ancestors.includes(real)) return;
    const stats = statIfPresent(real);
    if (stats?.isFile()) contents.set([STATIC_FOLDER, ...names].join("/"), { copyOf: real });
    if (!stats?.isDirectory()) return;
    for (const name of readdirSync(real)) visit([...names, name], [...ancestors, real]);
  };
  visit([], []);
  if (contents.size > 0) return contents;
  const message = `server.static names ${config.settings.server?.static}, which has no files to serve.`;
  const span = config.file.spanAt(["server", "static"]);
  return fail(span, "missing-file", message, "Build the front end first.");
}
