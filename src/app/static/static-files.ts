import { fail, Problem } from "../../base/diagnostics.ts";
import type { Config } from "../../config/config.ts";
import { checkStaticFolder, findStaticFolder } from "../../config/static-folder.ts";
import { locateDatabaseFile } from "../../engines/index.ts";
import type { Mount } from "../../server/http/router.ts";
import type { AppHost, AppState, Feature } from "../app.ts";
import { statIfPresent } from "./public-paths.ts";
import { notFound, Site } from "./site.ts";

export function requireStaticFolder(config: Config, folder: string): void {
  if (statIfPresent(folder)?.isDirectory()) return;
  fail(
    config.file.spanAt(["server", "static"]),
    "missing-file",
    `server.static names ${config.settings.server?.static}, which is not a folder.`,
    "Build the front end first, or check the path, from the config's folder.",
  );
}

/** `server.static`. Its files are public, so a request from any origin is answered. */
export class StaticFiles implements Feature {
  private readonly command: AppHost["command"];
  private site: Site | undefined;

  readonly mount: Mount = {
    answer: ({ request }, target) => {
      const { method } = request;
      if (method !== "GET" && method !== "HEAD") return undefined;
      return this.site?.answer(request, target) ?? notFound();
    },
  };

  constructor({ command }: AppHost) {
    this.command = command;
  }

  update({ config }: AppState): void {
    const folder = findStaticFolder(config);
    if (folder === undefined) return;
    const problems = checkStaticFolder(config, locateDatabaseFile(config));
    if (problems.length > 0) throw new Problem(...problems);
    // In development the front end may not be built yet, and during a deploy it may be away.
    if (this.command === "serve" && !this.site) requireStaticFolder(config, folder);
    this.site = new Site(folder);
  }
}
