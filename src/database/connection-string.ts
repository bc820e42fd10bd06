import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { Failure } from "../project/diagnostics.ts";

const SSL_MODES = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"];

/**
 * Checks a connection string, and spells out the `sslmode` that libpq would use: the drivers default to no TLS.
 * Errors never repeat the string, which holds a password.
 */
export function normalizeConnectionString(text: string): URL {
  // libpq allows `postgres://user@/database?host=…`, which the URL standard does not.
  const url = URL.parse(text.trim().replace(/@\/(?=[^@]*$)/, "@localhost/"));
  if (!url || !/^postgres(ql)?:$/.test(url.protocol)) {
    throw new Failure("The connection string is not a URL like postgres://user:password@host:5432/database.");
  }
  const systemRoots = url.searchParams.get("sslrootcert") === "system";
  const mode = url.searchParams.get("sslmode") ?? (process.env.PGSSLMODE || (systemRoots ? "verify-full" : "prefer"));
  if (!SSL_MODES.includes(mode)) throw new Failure(`sslmode must be one of ${SSL_MODES.join(", ")}.`);
  return withParameter(
    url,
    "sslmode",
    url.searchParams.has("ssl") && !url.searchParams.has("sslmode") ? undefined : mode,
  );
}

/** Sets or removes one query parameter. `URLSearchParams` would rewrite the others' spaces as `+`, which libpq keeps. */
function withParameter(url: URL, name: string, value: string | undefined): URL {
  const others = url.search
    .slice(1)
    .split("&")
    .filter((pair) => pair && !pair.startsWith(`${name}=`));
  const changed = new URL(url);
  changed.search = [...others, ...(value === undefined ? [] : [`${name}=${encodeURIComponent(value)}`])].join("&");
  return changed;
}

/** Where a connection string points, without its secrets. */
export const describeTarget = (url: URL): string => `${url.searchParams.get("host") ?? url.host}${url.pathname}`;

/** The URLs to try in turn, so that `sslmode` means what it does in libpq. */
function attemptsFor(url: URL): URL[] {
  const mode = url.searchParams.get("sslmode");
  const defaultRoot = join(homedir(), ".postgresql", "root.crt");
  const root =
    url.searchParams.get("sslrootcert") ??
    process.env.PGSSLROOTCERT ??
    (existsSync(defaultRoot) ? defaultRoot : undefined);
  const using = (sslmode: string, sslrootcert?: string): URL =>
    withParameter(withParameter(url, "sslmode", sslmode), "sslrootcert", sslrootcert);
  if (mode === null) return [url];
  if (mode === "disable") return [using(mode)];
  if (mode === "allow") return [using("disable"), using("require")];
  if (mode === "prefer") return [using("prefer"), using("disable")];
  return [using(mode === "require" && root ? "verify-ca" : mode, root)];
}

/** Tries the second `sslmode` only where the server, or TLS itself, turned the first one down. */
export async function connectWithSslMode<T>(url: URL, connect: (attempt: URL) => Promise<T>): Promise<T> {
  const [first = url, second] = attemptsFor(url);
  try {
    return await connect(first);
  } catch (error) {
    const { errno, code, fields } = error as { errno?: string; code?: string; fields?: { code: string } };
    if (!second || !/28000|TLS|SSL/.test(`${errno} ${code} ${fields?.code}`)) throw error;
    return connect(second).catch(() => Promise.reject(error));
  }
}

export function withoutPassword(original: URL): { url: URL; password: string } {
  const url = withParameter(original, "password", undefined);
  url.password = "";
  return { url, password: original.searchParams.get("password") ?? decodeURIComponent(original.password) };
}
