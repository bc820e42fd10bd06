import type { SquealError } from "./errors.ts";
import { LiveConnection } from "./live-connection.ts";
import type { LiveOptions } from "./live-messages.ts";
import { type Definition, defaultClient } from "./settings.ts";
import { queryKey } from "./tanstack.ts";
import { encodeVariables } from "./values.ts";

/** Calls `onData` with the result now, and again whenever it changes. Returns the function that unsubscribes. */
export function subscribe<Variables, Result>(
  query: Definition<Variables, Result>,
  variables: Variables,
  onData: (data: Result) => void,
  options: LiveOptions = {},
): () => void {
  const { client = defaultClient } = options;
  const subscriber = { ...options, query, variables: encodeVariables(query, variables), onData };
  client.live ??= new LiveConnection(client);
  return client.live.add(subscriber);
}

export interface LiveState<Result> {
  data: Result | undefined;
  error: SquealError | null;
  isPending: boolean;
}

/** A subscription as a store, in the form that React's useSyncExternalStore takes. A symbol in place of variables skips it. */
export function liveStore<Variables, Result>(
  query: Definition<Variables, Result>,
  variables: Variables | symbol,
  options?: LiveOptions,
): [
  subscribe: (onChange: () => void) => () => void,
  current: () => LiveState<Result>,
  onServer: () => LiveState<Result>,
] {
  const pending: LiveState<Result> = { data: undefined, error: null, isPending: true };
  const { client = defaultClient } = options ?? {};
  let state = pending;
  const start = (onChange: () => void): (() => void) => {
    if (typeof variables === "symbol") return () => undefined;
    const update = (data: Result | undefined, error: SquealError | null): void => {
      state = { data, error, isPending: false };
      onChange();
      if (error) options?.onError?.(error);
    };
    let unsubscribe: (() => void) | undefined;
    // A reset also revives a subscription that was refused before the user signed in.
    const restart = (): void => {
      unsubscribe?.();
      if (state !== pending) {
        state = pending;
        onChange();
      }
      try {
        const onError = (error: SquealError): void => update(undefined, error);
        unsubscribe = subscribe(query, variables, (data) => update(data, null), { ...options, onError });
      } catch (error) {
        update(undefined, error as SquealError);
      }
    };
    client.stores = (client.stores ?? new Set()).add(restart);
    restart();
    return () => {
      client.stores?.delete(restart);
      unsubscribe?.();
    };
  };
  return [start, () => state, () => state];
}

/** The part of React that live hooks use. This file imports no framework, so it is passed in. */
interface Hooks {
  useMemo<Value>(create: () => Value, dependencies: unknown[]): Value;
  useSyncExternalStore<State>(
    subscribe: (onChange: () => void) => () => void,
    current: () => State,
    onServer: () => State,
  ): State;
}

/** Subscribes again only when the content of the variables or headers changes, not their identity. */
export function useLive<Variables, Result>(
  hooks: Hooks,
  query: Definition<Variables, Result>,
  variables: Variables | symbol,
  options?: LiveOptions,
): LiveState<Result> {
  const key = JSON.stringify([queryKey(query, variables), options?.headers]);
  const store = hooks.useMemo(() => liveStore(query, variables, options), [key, options?.client]);
  return hooks.useSyncExternalStore(...store);
}
