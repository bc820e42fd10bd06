import { createAuthClient } from "better-auth/react";

/** Calls /api/auth on the page's own origin. */
export const authClient = createAuthClient();
