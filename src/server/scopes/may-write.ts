import { readFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import type { Config } from "../../config/config.ts";

/** Packages that cannot reach a database. */
const HARMLESS =
  /^(@squeal\/server|@sinclair\/typebox(\/.*)?|node:.*|crypto|fs|path|util|url|buffer|os)$/;
/**
 * The plan of a server function that writes, `ctx.enqueue`, Bun's own database clients, or
 * an import that cannot be followed. A stream's `controller.enqueue` is no such sign.
 */
const SIGN_OF_WRITES =
  /\bwrites"?:\s*\[|(?<!controller\.)\benqueue\b|\bBun\.(sql[`(.;)]|SQL\b)|\b(import|require)\(\s*[^\s"']/;

/** An import that names `pool`, or takes all of the module that has it. */
const POOL_IMPORT = /((\bpool\b[^{};]*\}|\*( as \w+)?)\s*from|\()\s*"@squeal\/server"/;

/**
 * Whether a scope's module, or one that it imports, could write to the database. A batch must know
 * before the scope runs, so this reads the source. Where it cannot tell, as with a package, the
 * answer is yes.
 */
export function mayWrite(path: string, seen = new Set<string>()): boolean {
  if (seen.has(path) || path.endsWith(".json")) return false;
  seen.add(path);
  if (/[\\/]node_modules[\\/]/.test(path)) return true;
  try {
    const transpiler = new Bun.Transpiler({ loader: path.endsWith("x") ? "tsx" : "ts" });
    // Without types and comments, which may mention anything.
    const code = transpiler.transformSync(readFileSync(path, "utf8"));
    if (SIGN_OF_WRITES.test(code) || POOL_IMPORT.test(code)) return true;
    return transpiler
      .scanImports(code)
      .some(
        (one) =>
          !HARMLESS.test(one.path) && mayWrite(Bun.resolveSync(one.path, dirname(path)), seen),
      );
  } catch {
    return true;
  }
}

/** `written` is the path in the config. A bundle hides its packages, so a build has the answer. */
export const scopeMayWrite = ({ root, built }: Config, written: string): boolean =>
  built?.files.includes(written.replace(/^\.\//, ""))
    ? built.writingScopes.includes(written)
    : mayWrite(resolve(root, written));
