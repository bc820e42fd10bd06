import { resolve } from "node:path";
import { type Diagnostic, warningAt } from "../../base/diagnostics.ts";
import type { JsonPath } from "../../base/json-file.ts";
import type { Config } from "../../config/config.ts";
import type { Bundles } from "./bundle.ts";
import { STATIC_FOLDER } from "./contents.ts";

/** Only the tools that work on a project's source read these. */
const SOURCE_ONLY = ["$schema", "queries", "seed", "client", "targets", "audit", "build"];

const SECRET_SETTING = /^(jwt\.secret|tracing\.headers)\b|^storage\..*(secret|token)/i;
const PASSWORD_IN_ADDRESS = /:\/\/[^/@]*:[^/@]+@|\bpassword\s*=\s*[^\s&]/i;

/** Whether the text itself holds a secret, and not only the name of a variable. */
function holdsSecret(text: string, path: JsonPath): boolean {
  const literal = text.replace(/\$\{\w+(?::-([^}]*))?\}/g, "$1");
  if (SECRET_SETTING.test(path.join("."))) return !/^(Bearer |Basic )?$/.test(literal);
  return /^(server|rateLimit)$/.test(String(path[0])) && PASSWORD_IN_ADDRESS.test(literal);
}

function readSetting({ settings }: Config, path: JsonPath): unknown {
  return path.reduce<unknown>((value, step) => Object(value)[step], settings);
}

const namesCodeFile = ([section, , option]: JsonPath): boolean =>
  section === "scopes" ||
  section === "routeErrors" ||
  ((section === "routes" || section === "jobs") && (option ?? "file") === "file");

/**
 * The config's text for the build. Its paths lead into the build, and its `${VARIABLES}` are left
 * for the server to fill in.
 */
export function printBuiltConfig(
  config: Config,
  bundles: Bundles["paths"],
  schema: string[] | undefined,
  warnings: Diagnostic[],
): string {
  const value = config.file.value((text, path) => {
    if (holdsSecret(text, path)) {
      const message = `${path.join(".")} has a secret in it, which is now in the build too.`;
      const hint = `Write \${NAME} in its place, and set that variable on the server.`;
      warnings.push(warningAt(config.file.spanAt(path), "secret-in-build", message, hint));
    }
    if (path.join(".") === "server.static") return STATIC_FOLDER;
    if (!namesCodeFile(path)) return text;
    return bundles.get(resolve(config.root, String(readSetting(config, path)))) ?? text;
  });
  const kept = Object.entries(value as object).filter(([key]) => !SOURCE_ONLY.includes(key));
  return `${JSON.stringify({ ...Object.fromEntries(kept), schema }, null, 2)}\n`;
}
