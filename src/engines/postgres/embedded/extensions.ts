import { readdirSync } from "node:fs";
import { assetPath } from "../../../base/assets.ts";

/** Bundles that hold an extension under another name, or that it needs first. */
const BUNDLES_OF: Record<string, string[]> = {
  earthdistance: ["cube", "earthdistance"],
  moddatetime: ["spi"],
  autoinc: ["spi"],
  insert_username: ["spi"],
  refint: ["spi"],
};

let available: string[] | undefined;

/**
 * The files that embedded Postgres must load to have an extension. Empty if it has no such
 * extension.
 */
export function findBundles(extension: string): string[] {
  available ??= readdirSync(assetPath("postgres/extensions"));
  const names = Object.hasOwn(BUNDLES_OF, extension) ? (BUNDLES_OF[extension] ?? []) : [extension];
  return names.map((name) => `${name}.tar.gz`).filter((file) => available?.includes(file));
}

export const isEmbeddedExtension = (name: string): boolean =>
  name === "plpgsql" || findBundles(name).length > 0;
