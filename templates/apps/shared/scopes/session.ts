import { type Context, Scope, type ScopeEvent } from "@squeal/server";
import { auth } from "../server/auth";
import { recentCallers } from "../server/recentCallers";

/** Provides `userId` to every query, and turns away callers with no session unless it is @public. */
export default class SessionScope extends Scope {
  override beforeExecute({ kind, isPush, scopes, variables }: ScopeEvent, ctx: Context): unknown {
    if ("public" in scopes) return;
    const cookie = ctx.get("cookie");
    // A write or a live update always asks better-auth, so a revoked session gets neither.
    variables.userId = kind === "read" && !isPush ? recentCallers.get(cookie) : undefined;
    return variables.userId ?? findUser(cookie, ctx).then((userId) => (variables.userId = userId));
  }
}

async function findUser(cookie: string, ctx: Context): Promise<string> {
  const askedAt = performance.now();
  // The page renews the session when it loads, because only that answer can renew the cookie too.
  const session = await auth.api
    .getSession({ headers: new Headers({ cookie }), query: { disableRefresh: true } })
    .catch(() => ctx.throw(503, "Sessions cannot be checked just now."));
  ctx.assert(session, 401, "Sign in first.");
  recentCallers.set(cookie, session.user.id, askedAt);
  return session.user.id;
}
