import type { Context, ScopeEvent } from "@squeal/server";
import { parseRate } from "../../language/built-in-scopes.ts";
import { parseAddress } from "../http/network.ts";
import { Scope, singleton } from "./api.ts";
import type { RateStore } from "./rate-store.ts";
import type { ScopeClass } from "./registry.ts";

const MAX_WINDOWS = 100_000;

interface Window {
  count: number;
  endsAt: number;
}

/** One IPv6 customer has a whole /64 to pick addresses from. */
const networkOf = (ip: string): string => (ip.includes(":") ? String((parseAddress(ip) ?? 0n) >> 64n) : ip);

function callerOf(ctx: Context): string {
  const { rateLimitKey, claims } = ctx.state;
  if (rateLimitKey !== undefined && rateLimitKey !== null) return `key ${rateLimitKey}`;
  return claims?.sub === undefined ? `address ${networkOf(ctx.ip)}` : `subject ${claims.iss} ${claims.sub}`;
}

/** Counts in two generations, so that memory is bounded and a caller who keeps calling is never forgotten. */
class Windows {
  private recent = new Map<string, Window>();
  private older = new Map<string, Window>();

  count(key: string, windowMs: number): Window {
    const now = performance.now();
    const known = this.recent.get(key) ?? this.older.get(key);
    const window = known && known.endsAt > now ? known : { count: 0, endsAt: now + windowMs };
    if (this.recent.set(key, window).size >= MAX_WINDOWS / 2) [this.older, this.recent] = [this.recent, new Map()];
    window.count++;
    return window;
  }
}

/** `@rateLimit 5/10s`, for each caller of each query. A window opens with the caller's first request. */
export const rateLimitScope = (store: RateStore | undefined): ScopeClass =>
  singleton(
    class extends Scope {
      private readonly windows = new Windows();

      override async beforeExecute({ scopes, hash, isPush }: ScopeEvent, ctx: Context): Promise<void> {
        if (isPush) return;
        const { limit = 0, windowMs = 0 } = parseRate(scopes.rateLimit ?? "") ?? {};
        // A key may be as long as a request, and only its digest is kept.
        const key = Bun.SHA256.hash(`${hash} ${scopes.rateLimit} ${callerOf(ctx)}`, "base64");
        // This server always counts too, so that a limit still holds while the store is down.
        const own = this.windows.count(key, windowMs);
        const { count, remainingMs } = (await store?.count(key, windowMs)) ?? {
          count: own.count,
          remainingMs: own.endsAt - performance.now(),
        };
        if (count <= limit) return;
        ctx.set("retry-after", Math.max(1, Math.ceil(remainingMs / 1000)));
        ctx.throw(429);
      }
    },
  );
