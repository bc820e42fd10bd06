import { realpathSync, type Stats, statSync } from "node:fs";
import { relative, sep } from "node:path";
import { isInside } from "../../base/files.ts";

// Which files of the static folder may be fetched. `serve` and `build` both ask here.

/** A project or a build that lies inside the folder keeps these to itself. */
const SQUEAL_FILE = /^squeal\.(config\.json|build\.json|lock)$|\.whitelist$/i;

/** `names` are the steps of a path, from the top of the folder. */
export const isPublicPath = (names: string[]): boolean =>
  names.every((name, index) =>
    name.startsWith(".") ? index === 0 && name === ".well-known" : !SQUEAL_FILE.test(name),
  );

/** Undefined if nothing can be reached there, for whatever reason. */
export function statIfPresent(path: string): Stats | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}

/**
 * Where a path leads once its links are resolved, if that is a public place in the folder. The
 * folder may itself be a link that each deploy replaces.
 */
export function resolvePublicPath(folder: string, path: string): string | undefined {
  try {
    const [top, real] = [realpathSync(folder), realpathSync(path)];
    return isInside(real, top) && isPublicPath(relative(top, real).split(sep)) ? real : undefined;
  } catch {
    return undefined;
  }
}
