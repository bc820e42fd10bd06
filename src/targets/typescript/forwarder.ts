import { BIOME_OFF, importPath, MARKER } from "./client.ts";

/**
 * tsc copies a file's comments into its output, so the marker alone does not tell a forwarder from
 * compiled code.
 */
const HEAD = `// ${MARKER} for tools that do not look for a .ts file behind a .js import. Do not edit.`;

export const isForwarder = (text: string): boolean => text.startsWith(HEAD);

/**
 * The `.js` file beside a generated `.ts` file. TypeScript never reads it, since it prefers the
 * `.ts` file.
 */
export const emitForwarder = (path: string): string =>
  `${HEAD}\n${BIOME_OFF}\nexport * from ${importPath(path, path, ".ts")};\n`;
