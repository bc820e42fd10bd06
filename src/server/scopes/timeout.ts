import type { Context, DuringEvent } from "@squeal/server";
import { parseTimeout } from "../../language/built-in-scopes.ts";
import { Scope, singleton } from "./api.ts";

/** The time that a call's earlier tries have used up, in milliseconds. */
const used = new WeakMap<Context, number>();

/** `@timeout 5000`. The wait for a connection counts too, so the caller always hears on time. */
export const TimeoutScope = singleton(
  class extends Scope {
    override async duringExecute({ scopes, executor }: DuringEvent, ctx: Context): Promise<void> {
      const milliseconds = parseTimeout(scopes.timeout ?? "") ?? 0;
      const usedBefore = used.get(ctx) ?? 0;
      const startedAt = performance.now();
      const { promise: late, resolve } = Promise.withResolvers<true>();
      const timer = setTimeout(resolve, Math.max(0, milliseconds - usedBefore), true);
      const timedOut = await Promise.race([late, executor.settled]);
      clearTimeout(timer);
      used.set(ctx, usedBefore + performance.now() - startedAt);
      if (timedOut) ctx.throw(504, `The query took longer than ${milliseconds} ms.`);
    }
  },
);
