import type { Context, ScopeEvent } from "@squeal/server";
import { parseClaim } from "../../language/built-in-scopes.ts";
import { Scope, singleton } from "./api.ts";

/**
 * OAuth writes these claims as one string, with spaces between the values. In any other claim, a
 * space is just text.
 */
const SPACE_SEPARATED = new Set(["scope", "scp"]);

const readMember = (value: unknown, key: string): unknown =>
  typeof value === "object" && value !== null && Object.hasOwn(value, key)
    ? Reflect.get(value, key)
    : undefined;

/**
 * Finds a claim by its whole name, which may be a URL, or else by a dotted path such as
 * `app_metadata.role`.
 */
export function locateClaim(claims: unknown, name: string): { holder: unknown; key: string } {
  if ((readMember(claims, name) ?? null) !== null) return { holder: claims, key: name };
  const path = name.split(".");
  const key = path.pop() ?? name;
  return { holder: path.reduce(readMember, claims), key };
}

export function claimAt(claims: unknown, name: string): unknown {
  const { holder, key } = locateClaim(claims, name);
  return readMember(holder, key);
}

function listValues(claims: unknown, name: string): unknown[] {
  const claim = claimAt(claims, name);
  if (typeof claim !== "string" || !SPACE_SEPARATED.has(name)) return [claim].flat();
  return [claim, ...claim.split(" ").filter(Boolean)];
}

/**
 * `@requireClaim role=admin`. A claim that is a list must hold the value; with no value, it must
 * only be set.
 */
export const RequireClaimScope = singleton(
  class extends Scope {
    override beforeExecute({ scopes }: ScopeEvent, ctx: Context): void {
      ctx.assert(ctx.state.claims, 401);
      const { claim = "", value } = parseClaim(scopes.requireClaim ?? "") ?? {};
      const matches = (one: unknown): boolean =>
        value === undefined
          ? Boolean(one)
          : /string|number|boolean/.test(typeof one) && String(one) === value;
      ctx.assert(
        listValues(ctx.state.claims, claim).some(matches),
        403,
        "Your token does not allow this query.",
      );
    }
  },
);
