import type { AfterEvent, Context } from "@squeal/server";
import { parseCache } from "../../language/built-in-scopes.ts";
import type { ScopeContext } from "../http/context.ts";
import { Scope, singleton } from "./api.ts";

/** `@cache 60` and `@cache 60 public`. */
export const CacheScope = singleton(
  class extends Scope {
    override afterExecute({ scopes, role, settings, isRewritten }: AfterEvent, ctx: Context): void {
      if (ctx.method !== "GET" && ctx.method !== "HEAD") return;
      const { seconds = 0, shared = false } = parseCache(scopes.cache ?? "") ?? {};
      // `generate` has ruled out what it can see. What a scope did shows only now.
      const personal = role !== undefined || Object.keys(settings).length > 0 || isRewritten;
      const chosen = (ctx as ScopeContext).responseHeader("cache-control") ?? "";
      const isPublic = shared && !personal && !/\bprivate\b/i.test(chosen);
      if (!isPublic) ctx.set("vary", "Authorization, Cookie");
      // A scope that forbids caching knows something about this answer that the query's author did
      // not.
      if (/\bno-(store|cache)\b/i.test(chosen)) return;
      ctx.set("cache-control", `${isPublic ? "public" : "private"}, max-age=${seconds}`);
    }
  },
);
