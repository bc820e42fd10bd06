import { basename, dirname, extname, isAbsolute, join, relative, resolve } from "node:path";
import { type Diagnostic, errorAt, messageOf, warningAt } from "../base/diagnostics.ts";
import { exists, type ProjectFiles, readIfPresent, workingTree } from "../base/files.ts";
import { type SourceFile, type Span, spanAt } from "../base/source-file.ts";
import { listCodeFiles } from "../config/code-files.ts";
import type { Config } from "../config/config.ts";

// Checks the modules that the config names. They are parsed, and never run.

const SCRIPT = /(\.d)?\.[cm]?[jt]sx?$/;
const ENDINGS = ["ts", "tsx", "mts", "cts", "js", "jsx", "mjs", "cjs", "d.ts", "d.mts", "d.cts"];
const RELATIVE = /^\.\.?(\/|$)/;
/** `stale-output` covers what `generate` writes. */
const GENERATED = /(\.squeal(\.server)?|\/squeal\.(client|server|tables|types))(\.[jt]s)?$/;

/** The files that an import of this path may mean. `./a.js` also stands for `./a.ts`. */
const listCandidates = (path: string): string[] => [
  path,
  ...[path.replace(SCRIPT, ""), join(path, "index")].flatMap((stem) =>
    ENDINGS.map((ending) => `${stem}.${ending}`),
  ),
];

/** A file that git does not hold, such as a built one, is read from disk. */
const readModule = (files: ProjectFiles, path: string): SourceFile | undefined =>
  readIfPresent(files, path) ?? readIfPresent(workingTree, path);

function findModule(files: ProjectFiles, path: string): SourceFile | undefined {
  for (const candidate of listCandidates(path)) {
    const source = readModule(files, candidate);
    if (source) return source;
  }
  return undefined;
}

function placeOfFault(source: SourceFile, fault: unknown): Span {
  const { line = 1, column = 1 } = (fault as BuildMessage).position ?? {};
  const before = source.text.split("\n").slice(0, Math.max(0, line - 1));
  const start = before.reduce((sum, text) => sum + text.length + 1, Math.max(0, column - 1));
  return spanAt(source, Math.min(start, source.text.length));
}

/**
 * Parses a file that the config names, and the files that it imports by a relative path. A fault in those is only
 * a warning, since an import that is used for its types alone is never loaded.
 */
function checkSyntax(files: ProjectFiles, scope: SourceFile, seen: Set<string>): Diagnostic[] {
  const diagnostics: Diagnostic[] = [];
  const pending = [scope];
  for (const source of pending) {
    const { path, text } = source;
    if (seen.has(path) || !SCRIPT.test(path) || /\.d\.[cm]?ts$/.test(path)) continue;
    seen.add(path);
    const loader = path.endsWith(".tsx") ? "tsx" : path.endsWith("ts") ? "ts" : "jsx";
    let imports: Bun.Import[] = [];
    try {
      // Unlike `scan` and `transform`, this runs no macro.
      imports = new Bun.Transpiler({ loader }).scanImports(text.replace(/^#!/, "//"));
    } catch (error) {
      const fault = error instanceof AggregateError ? error.errors[0] : error;
      const message = `This file cannot be parsed: ${messageOf(fault).replace(/\.$/, "")}.`;
      const hint = "Correct it. The server loads every file in the config as it starts.";
      const found = errorAt(placeOfFault(source, fault), "scope-syntax", message, hint);
      diagnostics.push(source === scope ? found : { ...found, severity: "warning" });
    }
    for (const { kind, path: specifier } of imports) {
      if (kind !== "import-statement" || !RELATIVE.test(specifier)) continue;
      if (GENERATED.test(specifier)) continue;
      const target = resolve(dirname(path), specifier);
      const imported = findModule(files, target);
      if (imported) pending.push(imported);
      if (imported || exists(target) || exists(`${target}.json`)) continue;
      const span = spanAt(source, Math.max(0, text.indexOf(specifier)), specifier.length);
      const message = `This file imports ${specifier}, which does not exist.`;
      const hint = "Check its path, or build it before the server starts.";
      diagnostics.push(warningAt(span, "missing-file", message, hint));
    }
  }
  return diagnostics;
}

/** The files that the config names, and those that they import by a relative path. */
export function listCodeModules(config: Config, files: ProjectFiles): SourceFile[] {
  const seen = new Set<string>();
  for (const { path } of listCodeFiles(config)) {
    const source = readModule(files, path);
    if (source) checkSyntax(files, source, seen);
  }
  return [...seen].flatMap((path) => readModule(files, path) ?? []);
}

/** Whether an install, or the machine that serves, may have a file that this checkout lacks. */
function isFromElsewhere(root: string, written: string): boolean {
  if (isAbsolute(written) || /(^|\/)node_modules\//.test(written)) return true;
  if (RELATIVE.test(written)) return false;
  const [first = ""] = written.split("/");
  return first.startsWith("@") || !extname(written) || exists(join(root, "node_modules", first));
}

/** A file that the missing one may be built from: one beside it, or `src/a.ts` for `dist/a.js`. */
function findSourceOf(path: string, projectFiles: string[]): string | undefined {
  const stemOf = (file: string): string => basename(file).replace(SCRIPT, "");
  const isNamesake = (file: string): boolean => SCRIPT.test(file) && stemOf(file) === stemOf(path);
  const beside = listCandidates(path).find((file) => file !== path && exists(file));
  return beside ?? (/\.[cm]?js$/.test(path) ? projectFiles.find(isNamesake) : undefined);
}

function checkCodeFiles(config: Config, files: ProjectFiles, projectFiles: string[]): Diagnostic[] {
  const { root, file } = config;
  const seen = new Set<string>();
  return listCodeFiles(config).flatMap(({ kind, name, written, path }) => {
    const source = readModule(files, path);
    if (source) {
      // An earlier file may have imported this one, and only been warned of it.
      seen.delete(path);
      return checkSyntax(files, source, seen);
    }
    if (exists(path)) return [];
    const span = file.spanAt([`${kind}s`, name]);
    const message = `The ${kind} "${name}" is in ${written}, which does not exist.`;
    const original = findSourceOf(path, projectFiles);
    if (!original && !isFromElsewhere(root, written))
      return errorAt(span, "missing-file", message, "Check its path, from the config's folder.");
    const hint = original
      ? `Build it before the server starts, or name ./${relative(root, original)} in its place.`
      : `The server cannot start without it. A ${kind}'s path starts from the config's folder.`;
    return warningAt(span, "missing-file", message, hint);
  });
}

/** Only TypeScript can resolve a package or an alias, so those are left to it. */
function checkColumnTypes({ root, settings, file }: Config, files: ProjectFiles): Diagnostic[] {
  return Object.entries(settings.client?.columns ?? {}).flatMap(([column, specifier]) => {
    const module = specifier.replace(/#[^#]*$/, "");
    const path = resolve(root, module);
    if (!RELATIVE.test(module) || GENERATED.test(module) || findModule(files, path)) return [];
    if (exists(join(path, "package.json"))) return [];
    const message = `The type of ${column} is in ${module}, which does not exist.`;
    const hint = "Check its path, from the config's folder.";
    return errorAt(file.spanAt(["client", "columns", column]), "missing-file", message, hint);
  });
}

export const checkModules = (
  config: Config,
  files: ProjectFiles,
  projectFiles: string[],
): Diagnostic[] => [
  ...checkCodeFiles(config, files, projectFiles),
  ...checkColumnTypes(config, files),
];
