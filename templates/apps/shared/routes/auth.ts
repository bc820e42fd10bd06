import type { RouteContext } from "@squeal/server";
import { ADDRESS_HEADER, auth } from "../server/auth";

/** better-auth answers everything below /api/auth, and limits each address's attempts. */
export default function handleAuth(request: Request, ctx: RouteContext): Promise<Response> {
  request.headers.set(ADDRESS_HEADER, ctx.ip);
  return auth.handler(request);
}
