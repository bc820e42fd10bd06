import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";

const RELATIVE_IMPORT = /^(?:import|export) (?:type )?\{([^}]*)\} from "(\.[^"]+)";\n/gm;
const PACKAGE_IMPORT = /^import .* from "[^.].*";\n/gm;
const EXPORT = /^export ((?:async )?(?:function\*?|const|class|interface|type) (\w+))/gm;

/**
 * A module and the files that it imports, as one file that keeps their types and comments. A
 * project then has one client file to commit and deploy. Only the module's own exports stay public.
 */
export function joinModules(index: string): string {
  const read = (path: string): string => readFileSync(path, "utf8");
  const publicNames = new Set(
    [...read(index).matchAll(RELATIVE_IMPORT)].flatMap(([, names]) => names?.match(/\w+/g) ?? []),
  );
  const packageImports = new Set<string>();
  const bodies: string[] = [];
  const seen = new Set<string>();
  const addImportsOf = (importer: string): void => {
    for (const [, , specifier = ""] of read(importer).matchAll(RELATIVE_IMPORT)) {
      const path = join(dirname(importer), specifier);
      if (seen.has(path)) continue;
      seen.add(path);
      addImportsOf(path);
      for (const [line] of read(path).matchAll(PACKAGE_IMPORT))
        packageImports.add(line.replace("import type *", "import *"));
      const body = read(path)
        .replace(RELATIVE_IMPORT, "")
        .replace(PACKAGE_IMPORT, "")
        .replace(EXPORT, (whole, declaration, name) =>
          publicNames.has(name) ? whole : declaration,
        );
      bodies.push(body.trim());
    }
  };
  addImportsOf(index);
  return `${[...packageImports].join("")}\n${bodies.join("\n\n")}\n`;
}
