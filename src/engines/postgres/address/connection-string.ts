import { Failure } from "../../../base/diagnostics.ts";

/** What a connection string says, by libpq's keywords. */
export type Keywords = Map<string, string>;

const URL_PREFIX = /^postgres(?:ql)?:\/\//i;

/** Errors never repeat the string, which holds a password. */
function malformed(fault: string): Failure {
  return new Failure(
    `The connection string ${fault}. Write it like postgres://user:password@host:5432/database.`,
  );
}

/** Unlike in a form, `+` stands for itself. */
function decode(text: string): string {
  if (text.includes("%00")) throw malformed("holds %00");
  try {
    return decodeURIComponent(text);
  } catch {
    throw malformed("has a % that is not percent-encoding (a % itself is %25)");
  }
}

/** libpq would refuse a password with a bare `%`, but such a password can only mean itself. */
function decodePassword(text: string): string {
  return /%(?![\da-f]{2})/i.test(text) ? text : decode(text);
}

function splitHost(text: string): { host: string; port: string } {
  const match = text.startsWith("[")
    ? /^\[([^\]]+)\](?::(.*))?$/s.exec(text)
    : /^([^:]*)(?::(.*))?$/s.exec(text);
  if (!match) throw malformed("has a faulty IPv6 address");
  return { host: match[1] ?? "", port: match[2] ?? "" };
}

function readQuery(query: string, keywords: Keywords): void {
  for (const pair of query.split("&").filter(Boolean)) {
    const split = pair.indexOf("=");
    if (split < 1) throw malformed("has a parameter that is not name=value");
    const name = decode(pair.slice(0, split));
    const value = pair.slice(split + 1);
    // `-c+name` means nothing to Postgres, so a form encoder wrote it for `-c name`.
    const isFormEncoded = name === "options" && value.startsWith("-c+");
    keywords.set(name, decode(isFormEncoded ? value.replaceAll("+", " ") : value));
  }
}

/**
 * The URL standard cannot read these: they may have several hosts or none, and `#` is an ordinary
 * character.
 */
function parseUrl(afterPrefix: string): Keywords {
  const parts =
    /^(?:([^@/]*(?:@[^/?]*)?)@)?([^/?]*)(?:\/([^?]*))?(?:\?(.*))?$/s.exec(afterPrefix) ?? [];
  const [, credentials = "", authority = "", dbname = "", query = ""] = parts;
  const [user = "", ...password] = credentials.split(":");
  const hosts = authority.split(",").map(splitHost);
  const written = {
    user,
    password: password.join(":"),
    host: hosts.map(({ host }) => host).join(","),
    port: hosts.map(({ port }) => port).join(","),
    dbname,
  };
  const keywords: Keywords = new Map();
  for (const [name, value] of Object.entries(written)) {
    if (value) keywords.set(name, name === "password" ? decodePassword(value) : decode(value));
  }
  readQuery(query, keywords);
  return keywords;
}

function parsePairs(text: string): Keywords {
  const pair = /([a-z_]\w*)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|(?!')((?:[^\s\\]|\\.)*))\s*/isy;
  const keywords: Keywords = new Map();
  do {
    const match = pair.exec(text);
    if (!match) throw malformed("is neither a URL nor a list of keyword=value");
    const [, name = "", quoted, bare = ""] = match;
    keywords.set(name, (quoted ?? bare).replace(/\\(.)/gs, "$1"));
  } while (pair.lastIndex < text.length);
  return keywords;
}

export const isUrl = (text: string): boolean => URL_PREFIX.test(text.trim());

/** Reads either of libpq's two forms: a URL, or `host=… dbname=…`. */
export function parseConnectionString(text: string): Keywords {
  return isUrl(text) ? parseUrl(text.trim().replace(URL_PREFIX, "")) : parsePairs(text.trim());
}

/** Writes the `keyword='value'` form. */
export function formatConnectionString(keywords: Keywords): string {
  return [...keywords]
    .map(([name, value]) => `${name}='${value.replace(/['\\]/g, "\\$&")}'`)
    .join(" ");
}
