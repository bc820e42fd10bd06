import type * as Api from "@squeal/server";
import { type Settings, toList } from "../../config/settings.ts";

let settings: Settings["jwt"];

/** Tells `signToken` which project it signs for. */
export function signTokensWith(jwt: Settings["jwt"]): void {
  settings = jwt;
}

/** `signToken` of `@squeal/server`. Its tokens pass `@squeal/jwt` under the same settings. */
export const signToken: typeof Api.signToken = async (claims, seconds) => {
  const { secret, algorithms, issuer, audience } = settings ?? {};
  const [key] = toList(secret);
  if (!key) throw new Error("signToken needs jwt.secret in the config.");
  if (!Number.isFinite(seconds) || seconds <= 0)
    throw new Error("signToken needs the token's lifetime, as a positive number of seconds.");
  const { SignJWT } = await import("jose");
  return new SignJWT({ iss: toList(issuer)[0], aud: toList(audience)[0], ...claims })
    .setProtectedHeader({ alg: toList(algorithms)[0] ?? "HS256" })
    .setIssuedAt()
    .setExpirationTime(Math.ceil(Date.now() / 1000 + seconds))
    .sign(new TextEncoder().encode(key));
};
