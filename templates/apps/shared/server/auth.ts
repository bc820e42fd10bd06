import { pool } from "@squeal/server";
import { betterAuth } from "better-auth";
import { genericOAuth } from "better-auth/plugins/generic-oauth";
import type { Pool } from "pg";
import { sendMail } from "./mail";
import { recentCallers } from "./recentCallers";

const { BETTER_AUTH_SECRET, BETTER_AUTH_URL, OIDC_ISSUER, OIDC_CLIENT_ID = "", OIDC_CLIENT_SECRET } = process.env;

// With no secret, better-auth would use one that everybody knows.
if (!BETTER_AUTH_SECRET) throw new Error("BETTER_AUTH_SECRET is not set. See .env.example.");

/** The route file puts the caller's address in this header, over whatever the caller sent. */
export const ADDRESS_HEADER = "x-caller-address";

const oidc = {
  providerId: "oidc",
  discoveryUrl: `${OIDC_ISSUER?.replace(/\/$/, "")}/.well-known/openid-configuration`,
  clientId: OIDC_CLIENT_ID,
  clientSecret: OIDC_CLIENT_SECRET,
  scopes: ["openid", "email", "profile"],
  // Signing out of this app leaves the user signed in at the provider.
  disableProviderLogout: true,
};

export const auth = betterAuth({
  database: pool as unknown as Pool,
  secret: BETTER_AUTH_SECRET,
  // In development, the page may be on any port of this machine.
  baseURL: BETTER_AUTH_URL || {
    allowedHosts: ["localhost:*", "127.0.0.1:*"],
    protocol: "http",
    fallback: "http://localhost",
  },
  emailAndPassword: {
    enabled: true,
    revokeSessionsOnPasswordReset: true,
    async sendResetPassword({ user, url, token }) {
      // The link leads straight to the page, since a route file refuses a click on another site.
      const link = new URL(`/?token=${token}`, url);
      sendMail(user.email, "Reset your password", `Choose a new password within an hour:\n\n${link}`);
    },
  },
  plugins: OIDC_ISSUER ? [genericOAuth({ config: [oidc] })] : [],
  onAPIError: { errorURL: "/" },
  rateLimit: { enabled: true },
  advanced: { ipAddress: { ipAddressHeaders: [ADDRESS_HEADER] }, trustedProxyHeaders: !BETTER_AUTH_URL },
  databaseHooks: { session: { delete: { after: async () => recentCallers.clear() } } },
});
