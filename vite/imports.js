// @ts-check
import { join, relative, sep } from "node:path";

/** `./x.squeal`, `./x.squeal.js` or `./x.squeal.server.js`. With `?raw` it is the SQL, as ever. */
export const QUERY_IMPORT = /^(.*\.squeal)(\.server)?(\.[jt]s)?$/i;

/**
 * The generated module for a query file. It must agree with `toClientPath` in
 * src/config/client-folder.ts.
 * @param {import("./command.js").Layout} layout
 * @param {string} queryFile
 * @param {string} server ".server" for the module of its `:server` queries, and otherwise empty.
 */
export function findGeneratedModule({ root, clientRoot }, queryFile, server) {
  if (clientRoot === root) return `${queryFile}${server}.ts`;
  const steps = relative(root, queryFile).split(sep);
  return `${join(clientRoot, ...steps.map((step) => (step === ".." ? "_" : step)))}${server}.ts`;
}
