import { parseBigIntegersAsText } from "../../shapes/exact-json.ts";

const SECRET_HEADER = /auth|key|token|secret|session|pass|signature|credential|jwt|assertion/;
const SCHEME = /^([a-z]+) +(?=\S)/i;
const JWT = /^[\w-]+\.([\w-]+)\.[\w-]*$/;
/**
 * These claims are the same for many callers, and an error about a role is of no use without its
 * name.
 */
const SHARED_CLAIMS = new Set(["role", "iss", "aud"]);

/** A token's claims reach policies and scopes, whose errors may quote them. */
function readClaims(token: string): unknown[] {
  const payload = JWT.exec(token)?.[1];
  if (payload === undefined) return [];
  try {
    const claims = parseBigIntegersAsText(Buffer.from(payload, "base64url").toString());
    return Object.entries(claims as object).flatMap(([name, value]) =>
      SHARED_CLAIMS.has(name) ? [] : [value],
    );
  } catch {
    return [];
  }
}

function readHeader(value: string): string[] {
  const [prefix = "", scheme = ""] = SCHEME.exec(value) ?? [];
  const credential = value.slice(prefix.length);
  if (scheme.toLowerCase() === "bearer") return [credential];
  if (scheme.toLowerCase() !== "basic") return [value, credential];
  return [credential, ...Buffer.from(credential, "base64").toString().split(":")];
}

/** A request's cookies, the headers that may hold a credential, and what is encoded in those. */
export function listCredentials(headers: Headers, cookies: Iterable<string>): unknown[] {
  const sent = [...headers].flatMap(([name, value]) =>
    SECRET_HEADER.test(name) ? readHeader(value) : [],
  );
  return [...sent, ...cookies].map((credential) => [credential, readClaims(credential)]);
}
