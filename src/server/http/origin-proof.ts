// Chromium says whether a fetch is same-origin, but not whether a WebSocket is. Behind a proxy that
// replaces Host, a page's own handshake therefore looks foreign. The page earns a proof with a
// fetch, and puts it in the socket's URL.
import { type Exchange, POSITION_COOKIE } from "./exchange.ts";

/** Ties a proof to one browser. No other host can set a cookie whose name starts with `__Host-`. */
const NONCE_COOKIE = "__Host-squeal_origin";
const NONCE_SECONDS = 60;

// The key is kept in the environment so that workers inherit it.
process.env.SQUEAL_ORIGIN_KEY ||= crypto.randomUUID();
const key = process.env.SQUEAL_ORIGIN_KEY;

const sign = (text: string): string =>
  new Bun.CryptoHasher("sha256", key).update(text).digest("hex");

/**
 * The request's cookies in a fixed order, without Squeal's own, which say nothing of who the caller
 * is.
 */
export function callerCookies(headers: Headers): string[] {
  const pairs = (headers.get("cookie") ?? "").split(";").map((pair) => pair.trim());
  const isOwn = (pair: string): boolean =>
    [NONCE_COOKIE, POSITION_COOKIE].some((name) => pair.startsWith(`${name}=`));
  return pairs.filter((pair) => pair && !isOwn(pair)).sort();
}

/**
 * Any program can ask for a proof for any origin. So a proof covers the credentials too, which only
 * their owner has.
 */
function proofFor(headers: Headers, nonce: string): string {
  return sign(
    JSON.stringify([
      headers.get("origin"),
      nonce,
      headers.get("authorization"),
      callerCookies(headers),
    ]),
  );
}

/** Undefined unless the browser says that the request is same-origin. */
export function issueOriginProof(exchange: Exchange): string | undefined {
  const { headers } = exchange.request;
  if (!headers.has("origin") || headers.get("sec-fetch-site") !== "same-origin") return undefined;
  // Tabs share the cookie, so a new nonce would spoil another tab's proof.
  const known = exchange.cookies.get(NONCE_COOKIE) ?? "";
  const nonce = /^[\da-f-]{36}$/.test(known) ? known : crypto.randomUUID();
  const attributes = `Path=/; Max-Age=${NONCE_SECONDS}; Secure; HttpOnly; SameSite=Strict`;
  exchange.headers.append("set-cookie", `${NONCE_COOKIE}=${nonce}; ${attributes}`);
  return proofFor(headers, nonce);
}

export function hasOriginProof({ url, headers }: Request): boolean {
  const sent = /\?proof=(\w+)$/.exec(url)?.[1];
  const nonce = new Bun.CookieMap(headers.get("cookie") ?? "").get(NONCE_COOKIE);
  if (!sent || !nonce || headers.has("sec-fetch-site")) return false;
  // Signing both sides again keeps the time of the comparison from telling anything.
  return sign(sent) === sign(proofFor(headers, nonce));
}
