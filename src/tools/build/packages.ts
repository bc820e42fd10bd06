import { existsSync, readFileSync } from "node:fs";
import { basename, dirname, extname, join, relative } from "node:path";
import { toSlashes } from "../../base/files.ts";

// What the bundler needs to know of npm packages.

const PACKAGE_FOLDER = /^.*[\\/]node_modules[\\/]((?:@[^\\/]+[\\/])?[^\\/]+)/;
const NATIVE_LOADERS = ["bindings", "node-gyp-build", "prebuild-install", "@mapbox/node-pre-gyp"];

/** How a module asks where its own file is. */
export const OWN_LOCATION =
  /\b(__dirname|__filename|import\.meta\.(url|dirname|dir|filename|path))\b/;

export interface Package {
  name: string;
  folder: string;
}

/** Undefined for a file of the project. */
export function findPackage(path: string): Package | undefined {
  const [folder, name] = PACKAGE_FOLDER.exec(path) ?? [];
  return folder && name ? { name: toSlashes(name), folder } : undefined;
}

/** Such a package looks for its binary as it runs, so no import leads the bundler to it. */
export function loadsNativeCode({ folder }: Package): boolean {
  const manifest = join(folder, "package.json");
  if (!existsSync(manifest)) return false;
  const { dependencies = {}, gypfile } = JSON.parse(readFileSync(manifest, "utf8"));
  const isBuilt = gypfile === true || existsSync(join(folder, "binding.gyp"));
  return isBuilt || NATIVE_LOADERS.some((name) => name in dependencies);
}

export function chooseLoader(path: string): "ts" | "tsx" | "jsx" {
  if (extname(path) === ".tsx") return "tsx";
  return path.endsWith("ts") ? "ts" : "jsx";
}

/**
 * A package's module that asks where it is probably reads files beside itself. The build gets a
 * copy of each such package, and the module is told that it is in that copy.
 */
export class PackageCopies {
  /** For each package's folder, where its copy goes, from the bundles' folder. */
  readonly folders = new Map<string, string>();
  /** By the name of the variable that holds it, the place of each module that asks. */
  private readonly places = new Map<string, string>();

  /** The module's code, with a variable in place of each question. */
  relocate(path: string, text: string, { folder }: Package, root: string): string {
    const unique = (of: string): string => Bun.hash(toSlashes(relative(root, of))).toString(36);
    const copy = `packages/${basename(folder)}-${unique(folder)}`;
    const variable = `__squealPlace_${unique(path)}`;
    const define = {
      __dirname: `${variable}.folder`,
      __filename: `${variable}.file`,
      "import.meta.dir": `${variable}.folder`,
      "import.meta.dirname": `${variable}.folder`,
      "import.meta.path": `${variable}.file`,
      "import.meta.filename": `${variable}.file`,
      "import.meta.url": `${variable}.url`,
      ...KEEP_ENVIRONMENT,
    };
    const transpiler = new Bun.Transpiler({ loader: chooseLoader(path), target: "bun", define });
    const code = transpiler.transformSync(text.replace(/^#!/, "//"));
    if (!code.includes(variable)) return text;
    this.folders.set(folder, copy);
    this.places.set(variable, `${copy}/${toSlashes(relative(folder, path))}`);
    return code;
  }

  /** Declarations of the variables that a bundle uses. */
  printPlaces(bundle: string): string {
    const used = [...this.places].filter(([variable]) => bundle.includes(variable));
    const lines = used.map(([variable, place]) => {
      const file = printPathInBuild(place);
      const folder = printPathInBuild(dirname(place));
      return `var ${variable} = { file: ${file}, folder: ${folder}, url: Bun.pathToFileURL(${file}).href };\n`;
    });
    return lines.join("");
  }
}

/** Without this, Bun writes the building machine's NODE_ENV into the code. */
export const KEEP_ENVIRONMENT = {
  "process.env.NODE_ENV": "Bun.env.NODE_ENV",
  "process.env.BUN_ENV": "Bun.env.BUN_ENV",
};

/** Code for the absolute path of a file beside the bundles. It is ASCII, as a bundle must be. */
export function printPathInBuild(path: string): string {
  const literal = JSON.stringify(`/${path}`).replace(
    /[^ -~]/g,
    (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
  return `(import.meta.dir + ${literal})`;
}
