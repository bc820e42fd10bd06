const { OIDC_ISSUER, OIDC_NAME = "your provider" } = process.env;

/** Tells the sign-in page whether to offer OAuth. */
export default function signInOptions(): Response {
  return Response.json({ provider: OIDC_ISSUER ? OIDC_NAME : null });
}
