// The files in which libpq looks for what a connection string leaves out.
import { existsSync, readFileSync, statSync } from "node:fs";
import { homedir, userInfo } from "node:os";
import { join } from "node:path";
import { Failure } from "../../../base/diagnostics.ts";
import type { Keywords } from "./connection-string.ts";

export type Environment = Record<string, string | undefined>;

const isWindows = process.platform === "win32";

/** Where libpq keeps a user's file, which has another name on Windows. */
export function userFile(env: Environment, unixPath: string, windowsName: string): string {
  return isWindows
    ? join(env.APPDATA ?? "", "postgresql", windowsName)
    : join(env.HOME || homedir(), unixPath);
}

const readLines = (path: string): string[] => readFileSync(path, "utf8").split(/\r?\n/);

/** The name of the user that runs this process. Bun's `userInfo` would take it from `$USER`. */
export function systemUser(): string {
  const accounts = existsSync("/etc/passwd")
    ? readLines("/etc/passwd").map((line) => line.split(":"))
    : [];
  return (
    accounts.find((fields) => fields[2] === String(process.geteuid?.()))?.[0] ?? userInfo().username
  );
}

function findService(path: string, service: string): Keywords | undefined {
  const lines = readLines(path).map((line) => line.trim());
  const header = lines.findIndex((line) => line.startsWith(`[${service}]`));
  if (header === -1) return undefined;
  const keywords: Keywords = new Map();
  for (const [index, line] of lines.entries()) {
    if (index <= header || line === "" || line.startsWith("#")) continue;
    if (line.startsWith("[")) break;
    const [, name, value = ""] = /^(\w+)=(.*)$/.exec(line) ?? [];
    if (!name || name === "service")
      throw new Failure(`Line ${index + 1} of the service file ${path} is faulty.`);
    if (!keywords.has(name)) keywords.set(name, value);
  }
  return keywords;
}

/** Looks a service up in the user's service file, and then in the system's. */
export function readService(service: string, env: Environment): Keywords {
  if (env.PGSERVICEFILE && !existsSync(env.PGSERVICEFILE)) {
    throw new Failure(`The service file ${env.PGSERVICEFILE} does not exist.`);
  }
  const paths = [
    env.PGSERVICEFILE || userFile(env, ".pg_service.conf", ".pg_service.conf"),
    join(env.PGSYSCONFDIR || "/etc/postgresql-common", "pg_service.conf"),
  ];
  for (const path of paths.filter(existsSync)) {
    const keywords = findService(path, service);
    if (keywords) return keywords;
  }
  throw new Failure(`No service file defines the service "${service}".`);
}

const unescapeField = (field: string): string => field.replace(/\\(.)/g, "$1");

/** Looks for a password. As in libpq, a file that other users can read is passed over. */
export function readPassword(
  path: string,
  login: [host: string, port: string, database: string, user: string],
) {
  let lines: string[];
  try {
    const stats = statSync(path);
    if (!stats.isFile() || (!isWindows && stats.mode & 0o077)) return undefined;
    lines = readLines(path);
  } catch {
    return undefined;
  }
  for (const line of lines.filter((one) => !one.startsWith("#"))) {
    const fields = [...`${line}:`.matchAll(/((?:[^:\\]|\\.)*):/gy)].map((match) => match[1] ?? "");
    const matches = login.every(
      (value, index) => fields[index] === "*" || unescapeField(fields[index] ?? "") === value,
    );
    if (matches && fields[4] !== undefined) return unescapeField(fields[4]);
  }
  return undefined;
}
