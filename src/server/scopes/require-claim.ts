import type { Context, ScopeEvent } from "@squeal/server";
import { parseClaim } from "../../language/built-in-scopes.ts";
import { Scope, singleton } from "./api.ts";

const memberOf = (value: unknown, key: string): unknown =>
  typeof value === "object" && value !== null && Object.hasOwn(value, key) ? Reflect.get(value, key) : undefined;

/** A claim by its whole name, which may be a URL, or else by a dotted path such as `app_metadata.role`. */
export function claimAt(claims: unknown, name: string): unknown {
  return memberOf(claims, name) ?? name.split(".").reduce(memberOf, claims);
}

/** `@requireClaim role=admin`. A claim that is a list must hold the value; with no value, it must only be set. */
export const RequireClaimScope = singleton(
  class extends Scope {
    override beforeExecute({ scopes }: ScopeEvent, ctx: Context): void {
      ctx.assert(ctx.state.claims, 401);
      const { claim = "", value } = parseClaim(scopes.requireClaim ?? "") ?? {};
      const held = [claimAt(ctx.state.claims, claim)].flat();
      const matches = (one: unknown): boolean =>
        value === undefined ? Boolean(one) : /string|number|boolean/.test(typeof one) && String(one) === value;
      ctx.assert(held.some(matches), 403, "Your token does not allow this query.");
    }
  },
);
