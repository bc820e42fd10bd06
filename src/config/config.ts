import { dirname, join } from "node:path";
import { parseEnv } from "node:util";
import {
  type Diagnostic,
  diagnosticsOf,
  errorAt,
  Failure,
  messageOf,
  Problem,
} from "../base/diagnostics.ts";
import { type ProjectFiles, readSource, workingTree } from "../base/files.ts";
import { readEnvironment } from "../base/inputs.ts";
import { JsonFile, type JsonPath } from "../base/json-file.ts";
import { decodeText } from "../base/source-file.ts";
import { BUILT_IN_SCOPES, JWT_SCOPE } from "../language/built-in-scopes.ts";
import { parseFileRoute } from "../language/routes.ts";
import { parseType, type TypeSyntax } from "../language/type-syntax.ts";
import { builtInType, type NamedTypes } from "../shapes/declared.ts";
import { shapeFromJsonSchema } from "../shapes/json-schema.ts";
import type { Shape } from "../shapes/shape.ts";
import { type BuildManifest, readBuildManifest } from "./build-manifest.ts";
import { CONFIG_FILE } from "./file-name.ts";
import { findConfigFile } from "./find-file.ts";
import { checkJobs } from "./jobs.ts";
import { ConfigSchema, type Settings, toList } from "./settings.ts";

const REFERENCE = /\$\{(\w+)(?::-([^}]*))?\}/g;
const NAME = /^[\p{L}_][\p{L}\p{N}_]*$/u;
/** Sections that only a running server needs, so that `generate` works without its secrets. */
const NEEDED_LATER = new Set(["server", "jwt", "log", "tracing", "rateLimit", "storage"]);
/** The only such settings for which an empty text is a value. */
const MAY_BE_EMPTY = /^(tracing\.headers|jwt\.provide)\./;
const NUMERIC_SETTING = /^server\.(port|adminPort|poolSize|shutdownDelayMs|limits\..*)$/;

export interface Config {
  /** The config file's folder, or the working directory if there is no file. */
  root: string;
  /** Set in a folder that `squeal build` wrote. */
  built?: BuildManifest;
  file: JsonFile;
  settings: Settings;
  namedTypes: NamedTypes;
  providedVariables: ReadonlyMap<string, TypeSyntax>;
  /**
   * Throws if a setting at or below a dotted path, and not in `except`, refers to an unset
   * environment variable.
   */
  requireEnvironment(prefix: string, except?: string[]): void;
  /** By dotted path, the settings that are left out because their variable is not set. */
  unset: ReadonlyMap<string, Diagnostic>;
  /**
   * Settings that are left out because they came to nothing, as `${NAME:-}` does. Only `serve`
   * refuses these.
   */
  empty: Diagnostic[];
}

/** What the last reading of `.env` set, which the next one replaces. */
const fromDotEnv = new Map<string, string | undefined>();

/** Real environment variables win. Scopes see the file's through `process.env` too. */
function loadDotEnv(root: string): void {
  const bytes = workingTree.read(join(root, ".env"));
  for (const name of fromDotEnv.keys()) delete process.env[name];
  fromDotEnv.clear();
  for (const [name, value] of Object.entries(bytes ? parseEnv(decodeText(bytes).text) : {})) {
    if (readEnvironment(name) !== undefined) continue;
    process.env[name] = value;
    fromDotEnv.set(name, value);
  }
}

function readSettings(file: JsonFile): Pick<Config, "settings" | "unset" | "empty"> {
  const unset = new Map<string, Diagnostic>();
  const empty: Diagnostic[] = [];
  const interpolate = (text: string, path: JsonPath): unknown => {
    const setting = path.join(".");
    if (path[0] === "types" || !text.match(REFERENCE)) return text;
    const value = text.replace(REFERENCE, (_, name: string, fallback: string | undefined) => {
      const found = (fromDotEnv.get(name) ?? readEnvironment(name)) || fallback;
      const message = `${setting} needs the environment variable ${name}, which is not set.`;
      if (found === undefined)
        unset.set(
          setting,
          errorAt(file.spanAt(path), "config-unset", message, "Export it, or put it in .env."),
        );
      return found ?? "";
    });
    if (unset.has(setting)) return undefined;
    if (value === "" && NEEDED_LATER.has(String(path[0])) && !MAY_BE_EMPTY.test(setting)) {
      const names = [...text.matchAll(REFERENCE)].map(([, name]) => name).join(" or ");
      const message = `${setting} needs the environment variable ${names}, which is not set.`;
      const hint =
        "Export it, or put it in .env. An empty fallback counts in development, but not for squeal serve.";
      empty.push(errorAt(file.spanAt(path), "config-unset", message, hint));
      return undefined;
    }
    return NUMERIC_SETTING.test(setting) && /^\d+$/.test(value) ? Number(value) : value;
  };
  const value = file.value(interpolate);
  const neededNow = [...unset].flatMap(([setting, diagnostic]) =>
    NEEDED_LATER.has(setting.split(".")[0] ?? "") ? [] : [diagnostic],
  );
  // A required setting that waits for its variable, such as the bucket, is not missing.
  const faults = file
    .check(ConfigSchema, value)
    .filter(({ message }) => !unset.has(message.split(": ")[0] ?? ""));
  const diagnostics = [...neededNow, ...faults];
  if (diagnostics.length > 0) throw new Problem(...diagnostics);
  return { settings: value as Settings, unset, empty };
}

type Report = (path: JsonPath, message: string, hint: string) => void;

function readNamedTypes(settings: Settings, report: Report): NamedTypes {
  const types = new Map<string, Shape>();
  for (const [name, schema] of Object.entries(settings.types ?? {})) {
    if (!NAME.test(name) || builtInType(name) || /^(json|direction)$/i.test(name)) {
      report(
        ["types", name],
        `A type cannot be called "${name}".`,
        "Use a plain name that no built-in type has.",
      );
    }
    try {
      types.set(name, shapeFromJsonSchema(schema));
    } catch (error) {
      report(
        ["types", name],
        `types.${name}: ${messageOf(error)}.`,
        "A pattern is a JavaScript regular expression.",
      );
    }
  }
  return types;
}

function readProvidedVariables(
  settings: Settings,
  file: JsonFile,
  report: Report,
): Map<string, TypeSyntax> {
  const variables = new Map<string, TypeSyntax>();
  for (const [name, text] of Object.entries(settings.providedVariables ?? {})) {
    const path = ["providedVariables", name];
    if (!NAME.test(name) || name === "__proto__")
      report(path, `"${name}" is not a variable name.`, "Use letters, digits and _.");
    try {
      variables.set(name, { ...parseType(text, file.source.path), span: file.spanAt(path) });
    } catch (error) {
      for (const { message, hint } of diagnosticsOf(error))
        report(path, `providedVariables.${name}: ${message}`, hint);
    }
  }
  return variables;
}

function checkScopes(settings: Settings, report: Report): void {
  for (const [name, paths] of Object.entries(settings.scopes ?? {})) {
    if (name !== "default" && BUILT_IN_SCOPES.has(name)) {
      report(["scopes", name], `@${name} is a built-in scope.`, "Give yours another name.");
    } else if (name !== "default" && toList(paths).length === 0) {
      report(
        ["scopes", name],
        `The scope "${name}" has no files, so it would guard nothing.`,
        "List its file, or remove it.",
      );
    }
  }
  const usesJwt = Object.values(settings.scopes ?? {}).some((paths) =>
    toList(paths).includes(JWT_SCOPE),
  );
  if (settings.jwt && !usesJwt) {
    report(
      ["jwt"],
      "jwt is set, but no scope checks tokens.",
      `Add "scopes": { "default": ["${JWT_SCOPE}"] }.`,
    );
  } else if (usesJwt && !settings.jwt) {
    report(
      ["scopes"],
      `${JWT_SCOPE} needs its settings.`,
      'Add "jwt": { "secret": … } or "jwt": { "jwksUrl": … }.',
    );
  }
}

function checkRouteKeys(settings: Settings, report: Report): void {
  for (const section of ["routes", "routeErrors"] as const) {
    for (const key of Object.keys(settings[section] ?? {})) {
      try {
        parseFileRoute(key);
      } catch (error) {
        report(
          [section, key],
          messageOf(error),
          'Write it as "POST /webhooks/pay" or "/api/auth/*".',
        );
      }
    }
  }
}

/** With no config file, every setting has its default. */
export function loadConfig(
  explicitPath: string | undefined,
  files: ProjectFiles = workingTree,
): Config {
  const path = findConfigFile(explicitPath, files);
  if (!path && explicitPath !== undefined)
    throw new Failure(`There is no config file at ${explicitPath}.`);
  const root = path ? dirname(path) : process.cwd();
  loadDotEnv(root);
  const file = new JsonFile(
    path ? readSource(files, path) : { path: join(root, CONFIG_FILE), text: "" },
  );
  const { settings, unset, empty } = readSettings(file);
  const diagnostics: Diagnostic[] = [];
  const report: Report = (at, message, hint) =>
    diagnostics.push(errorAt(file.spanAt(at), "config-invalid", message, hint));
  const namedTypes = readNamedTypes(settings, report);
  const providedVariables = readProvidedVariables(settings, file, report);
  checkScopes(settings, report);
  checkRouteKeys(settings, report);
  checkJobs(settings, report);
  if (diagnostics.length > 0) throw new Problem(...diagnostics);
  const requireEnvironment = (prefix: string, except: string[] = []): void => {
    const missing = [...unset].flatMap(([setting, diagnostic]) =>
      `${setting}.`.startsWith(prefix && `${prefix}.`) && !except.includes(setting)
        ? [diagnostic]
        : [],
    );
    if (missing.length > 0) throw new Problem(...missing);
  };
  const built = readBuildManifest(root, files);
  return {
    root,
    built,
    file,
    settings,
    namedTypes,
    providedVariables,
    requireEnvironment,
    unset,
    empty,
  };
}
