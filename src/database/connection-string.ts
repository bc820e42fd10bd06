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
export function withParameter(url: URL, name: string, value: string | undefined): URL {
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
