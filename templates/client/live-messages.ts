import type { Answer } from "./calls.ts";
import type { SquealError } from "./errors.ts";
import type { CallOptions, Definition, HeaderMap } from "./settings.ts";

export interface LiveOptions extends Pick<CallOptions, "client" | "headers"> {
  /**
   * The subscription has ended, as when a scope refuses it. Or the socket cannot be opened: then the code is NETWORK,
   * the client keeps trying, and results may follow. A connection that is lost and soon made again is not an error.
   */
  onError?: (error: SquealError) => void;
}

export type PlainHeaders = Record<string, string>;

export interface Subscriber extends LiveOptions {
  query: Definition<never>;
  variables: string;
  onData(data: unknown): void;
  /** The last result, so that the same one after a reconnect is not passed on. */
  last?: string | undefined;
  /** It has been told that the socket cannot be opened. */
  warned?: boolean;
  /** It has had a second try since a 401, and no result since. */
  retried?: boolean;
}

/** A subscriber as the server knows it, on one socket. */
export interface Subscription {
  subscriber: Subscriber;
  headers?: PlainHeaders;
  answered?: boolean;
}

export interface LiveMessage extends Answer {
  id: number;
  /** The headers that scopes have read, and the query string that asks whether the cookies have changed. */
  basis?: { headers: string[]; check?: string };
  text: string;
}

export function plainHeaders(...layers: (HeaderMap | undefined)[]): PlainHeaders {
  const plain: PlainHeaders = {};
  for (const layer of layers) {
    new Headers(layer).forEach((value, name) => {
      plain[name] = value;
    });
  }
  return plain;
}

/** The names, among those that scopes have read, of the headers that differ. */
export function changedHeaders({ basis }: LiveMessage, before: PlainHeaders, now: PlainHeaders): string[] {
  const read = basis?.headers ?? ["authorization"];
  return (read.includes("*") ? Object.keys({ ...before, ...now }) : read).filter((name) => before[name] !== now[name]);
}

/** What one subscriber's callback throws is reported as uncaught, and keeps nothing from the others. */
export function notify<Value>(callback: (value: Value) => void, value: Value): void {
  try {
    callback(value);
  } catch (error) {
    setTimeout(() => {
      throw error;
    });
  }
}
