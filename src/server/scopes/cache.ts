import type { AfterEvent, Context } from "@squeal/server";
import { parseCache } from "../../language/built-in-scopes.ts";
import { Scope, singleton } from "./api.ts";

/** `@cache 60` and `@cache 60 public`. */
export const CacheScope = singleton(
  class extends Scope {
    override afterExecute({ scopes, role, settings, isRewritten }: AfterEvent, ctx: Context): void {
      if (ctx.method !== "GET") return;
      const { seconds = 0, shared = false } = parseCache(scopes.cache ?? "") ?? {};
      // `generate` has ruled out what it can see. What a scope did shows only now.
      const personal = role !== undefined || Object.keys(settings).length > 0 || isRewritten;
      ctx.set("cache-control", `${shared && !personal ? "public" : "private"}, max-age=${seconds}`);
      if (!shared || personal) ctx.set("vary", "Authorization, Cookie");
    }
  },
);
