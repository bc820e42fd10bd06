import { resolve } from "node:path";
import { JWT_SCOPE } from "../language/built-in-scopes.ts";
import { withOptions } from "./app-settings.ts";
import type { Config } from "./config.ts";
import { toList } from "./settings.ts";

/** A module of the project that the server imports. */
export interface CodeFile {
  kind: "scope" | "route" | "routeError" | "job";
  /** Its key in the config's `scopes`, `routes`, `routeErrors` or `jobs`. */
  name: string;
  /** Its path as the config spells it. */
  written: string;
  path: string;
}

export function listCodeFiles({ root, settings }: Config): CodeFile[] {
  const files: CodeFile[] = [];
  const add = (kind: CodeFile["kind"], name: string, written: string): void => {
    files.push({ kind, name, written, path: resolve(root, written) });
  };
  for (const [name, paths] of Object.entries(settings.scopes ?? {}))
    for (const written of toList(paths)) if (written !== JWT_SCOPE) add("scope", name, written);
  for (const [name, route] of Object.entries(settings.routes ?? {}))
    add("route", name, withOptions(route).file);
  for (const [name, file] of Object.entries(settings.routeErrors ?? {}))
    add("routeError", name, file);
  for (const [name, job] of Object.entries(settings.jobs ?? {}))
    add("job", name, withOptions(job).file);
  return files;
}
