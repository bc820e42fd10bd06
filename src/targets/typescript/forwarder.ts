import { join } from "node:path";
import { BIOME_OFF, MARKER } from "../marker.ts";
import type { OutputFile, TargetProject } from "../target.ts";
import { CLIENT_FILE, importPath, SERVER_FILE } from "./options.ts";

// No import suits every tool. tsc refuses `.ts` without a setting; Next.js, Node and Deno take
// `.js` at its word. A real `.js` file that forwards to the `.ts` one satisfies them all.

const HEAD = `// ${MARKER} for tools that do not look for a .ts file behind a .js import. Do not edit.`;

/** These compile file by file, and would take a forwarder for the source of the same name. */
const CONFUSED_BY_FORWARDERS = ["ts-jest", "@swc/jest", "@swc/cli", "@babel/cli"];

export const isForwarder = (text: string): boolean => text.startsWith(HEAD);

function chooseForwarded(project: TargetProject, modules: string[]): string[] {
  const { clientRoot, settings, manifest, manifests } = project;
  const { jsFiles, importExtension = ".js" } = settings.client ?? {};
  if (jsFiles !== undefined) return jsFiles ? modules : [];
  if (importExtension !== ".js") return [];
  if (manifests.some(({ packages }) => packages.includes("next"))) return modules;
  const { type, packages = [] } = manifest ?? {};
  if (type === "commonjs" || CONFUSED_BY_FORWARDERS.some((name) => packages.includes(name)))
    return [];
  // Node and Deno can import a query's `.ts` file, so they need only what that file imports.
  return modules.filter(
    (path) => path === join(clientRoot, CLIENT_FILE) || path === join(clientRoot, SERVER_FILE),
  );
}

/** The `.js` files to put beside these `.ts` files. TypeScript never reads them. */
export function emitForwarders(project: TargetProject, modules: string[]): OutputFile[] {
  return chooseForwarded(project, modules).map((path) => ({
    path: path.replace(/\.ts$/, ".js"),
    text: `${HEAD}\n${BIOME_OFF}\nexport * from ${importPath(path, path, ".ts")};\n`,
    isReplaceable: true,
  }));
}
