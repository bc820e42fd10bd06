import { join } from "node:path";

/**
 * The build embeds `dist/assets` in the binary. From source, as in unit tests, it is read where the
 * build left it.
 */
const root = Bun.isStandaloneExecutable
  ? join(import.meta.dir, "assets")
  : join(import.meta.dir, "../../dist/assets");

export const assetPath = (name: string): string => join(root, name);

export const readTemplate = (name: string): Promise<string> =>
  Bun.file(assetPath(`templates/${name}`)).text();
