import { type Settings, toList } from "./settings.ts";

/**
 * These issuers sign for all their customers under one name, so only the audience tells the apps
 * apart.
 */
const SHARED_ISSUER =
  /^(https:\/\/)?(accounts\.google\.com|appleid\.apple\.com|token\.actions\.githubusercontent\.com)\/?$/i;

/**
 * Says why the settings would accept tokens that were issued for another app. Undefined if they
 * would not.
 */
export function foreignTokenWarning(jwt: Settings["jwt"]): string | undefined {
  if (jwt?.jwksUrl === undefined || toList(jwt.audience).length > 0) return undefined;
  const issuers = toList(jwt.issuer);
  if (issuers.length === 0) {
    return "jwt.jwksUrl is set with no jwt.audience or jwt.issuer, so any token signed with those keys is accepted. Providers such as Firebase sign every customer's tokens with the same keys.";
  }
  const shared = issuers.find((issuer) => SHARED_ISSUER.test(issuer));
  if (shared === undefined) return undefined;
  return `jwt.jwksUrl is set with no jwt.audience, and ${shared} issues tokens for other people's apps too.`;
}
