import type { Context, ScopeEvent } from "@squeal/server";
import { parseRate } from "../../language/built-in-scopes.ts";
import { parseAddress } from "../http/network.ts";
import { Scope } from "./api.ts";
import { type Count, RateWindows, type SharedCounter } from "./rate-windows.ts";

/** One IPv6 customer has a whole /64 to pick addresses from. */
const toNetwork = (ip: string): string =>
  ip.includes(":") ? String((parseAddress(ip) ?? 0n) >> 64n) : ip;

function identifyCaller(ctx: Context): string {
  const { rateLimitKey, claims } = ctx.state;
  if (rateLimitKey !== undefined && rateLimitKey !== null) return `key ${rateLimitKey}`;
  return claims?.sub === undefined
    ? `address ${toNetwork(ctx.ip)}`
    : `subject ${claims.iss} ${claims.sub}`;
}

/** The counters behind every `@rateLimit` of one server. */
export class RateCounter {
  private readonly own = new RateWindows();
  private readonly shared: SharedCounter[];

  /** `shared` starts with the counter that the most processes share. */
  constructor(shared: SharedCounter[]) {
    this.shared = shared;
  }

  /**
   * Every counter counts every request, so that a limit still holds while a wider counter is down.
   */
  async count(key: string, windowMs: number): Promise<Count> {
    const own = this.own.count(key, windowMs);
    const counts = await Promise.all(this.shared.map((counter) => counter.count(key, windowMs)));
    return counts.find((count) => count !== undefined) ?? own;
  }
}

/**
 * `@rateLimit 5/10s`, for each caller of each query. A window opens with the caller's first
 * request.
 */
export class RateLimitScope extends Scope {
  private readonly counter: RateCounter;
  /** Entries with the same allowance count together. Without one, the entry counts alone. */
  private readonly allowance: string | undefined;

  constructor(counter: RateCounter, allowance: string | undefined) {
    super();
    this.counter = counter;
    this.allowance = allowance;
  }

  override async beforeExecute({ scopes, hash, isPush }: ScopeEvent, ctx: Context): Promise<void> {
    if (isPush) return;
    const { limit = 0, windowMs = 0 } = parseRate(scopes.rateLimit ?? "") ?? {};
    // A key may be as long as a request, and only its digest is kept.
    const key = Bun.SHA256.hash(
      JSON.stringify([this.allowance ?? hash, limit, windowMs, identifyCaller(ctx)]),
      "base64",
    );
    const { count, remainingMs } = await this.counter.count(key, windowMs);
    if (count <= limit) return;
    ctx.set("retry-after", Math.max(1, Math.ceil(remainingMs / 1000)));
    ctx.throw(429);
  }
}
