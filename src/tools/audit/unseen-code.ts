import { withOptions } from "../../config/app-settings.ts";
import { listCodeFiles } from "../../config/code-files.ts";
import type { Config } from "../../config/config.ts";

/** A route file or a job. It reaches the database behind no scope, and the audit reads only SQL. */
export interface UnseenCode {
  kind: "route" | "job";
  name: string;
  file: string;
  /** Who can set it off. */
  who: string;
}

export function listUnseenCode(config: Config): UnseenCode[] {
  return listCodeFiles(config).flatMap(({ kind, name, written }): UnseenCode[] => {
    if (kind === "scope" || kind === "routeError") return [];
    if (kind === "job") return [{ kind, name, file: written, who: "the server" }];
    const { crossSite } = withOptions(config.settings.routes?.[name] ?? written);
    const who = crossSite ? "anyone, and other sites with a user's cookies" : "anyone";
    return [{ kind, name, file: written, who }];
  });
}
