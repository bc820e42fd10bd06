import { createHmac } from "node:crypto";

export const JWT_SECRET = "a secret for the table of guarantees";

const encode = (value: object): string => Buffer.from(JSON.stringify(value)).toString("base64url");

/**
 * A token with the role `member`. A claim may be a `JSON.rawJSON`, which keeps every digit of a
 * number.
 */
export function tokenWith(claims: object, secret = JWT_SECRET): string {
  const signed = `${encode({ alg: "HS256" })}.${encode({ role: "member", ...claims })}`;
  return `${signed}.${createHmac("sha256", secret).update(signed).digest("base64url")}`;
}

export const userToken = (userId: number, orgId = 1): string =>
  tokenWith({ sub: String(userId), org: orgId });
