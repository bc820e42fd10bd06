import type { Context, DuringEvent } from "@squeal/server";
import { parseTimeout } from "../../language/built-in-scopes.ts";
import { Scope, singleton } from "./api.ts";

/** `@timeout 5000`. The wait for a connection counts too, so the caller always hears on time. */
export const TimeoutScope = singleton(
  class extends Scope {
    override async duringExecute({ scopes, executor }: DuringEvent, ctx: Context): Promise<void> {
      const milliseconds = parseTimeout(scopes.timeout ?? "");
      const { promise: late, resolve } = Promise.withResolvers<true>();
      const timer = setTimeout(resolve, milliseconds, true);
      const timedOut = await Promise.race([late, executor.settled]);
      clearTimeout(timer);
      if (timedOut) ctx.throw(504, `The query took longer than ${milliseconds} ms.`);
    }
  },
);
