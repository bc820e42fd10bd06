import { type Context, Scope, type ScopeEvent } from "@squeal/server";

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;
const ONE_YEAR_MS = 365 * 24 * 60 * 60 * 1000;

/** Gives each browser an id that cannot be guessed. Replace it with your own sign-in, or with "@squeal/jwt". */
export default class VisitorScope extends Scope {
  override beforeExecute({ variables }: ScopeEvent, ctx: Context): void {
    const known = ctx.cookies.get("visitor") ?? "";
    variables.visitorId = UUID.test(known) ? known : crypto.randomUUID();
    if (variables.visitorId !== known) ctx.cookies.set("visitor", variables.visitorId, { maxAge: ONE_YEAR_MS });
  }
}
