import type { Context, CookieOptions, RequestInfo, Values } from "@squeal/server";
import { errorWithStatus } from "../errors.ts";
import type { Exchange } from "./exchange.ts";
import { applyChange, type HeaderChange, type HeldHeaders } from "./held-headers.ts";

type HeaderValue = string | number | string[];

/** Koa also takes a boolean here. */
function toSameSite(option: string | boolean): Bun.CookieSameSite {
  if (typeof option === "boolean") return option ? "strict" : "lax";
  return option.toLowerCase() as Bun.CookieSameSite;
}

function cookieHeader(
  name: string,
  value: string | null | undefined,
  options: CookieOptions,
  https: boolean,
): string {
  // Ignoring this option would leave a cookie unsigned that its author believes is signed.
  if ((options as { signed?: boolean }).signed)
    throw new Error("Signed cookies are not supported. Use a signed token.");
  const {
    path = "/",
    domain,
    httpOnly = true,
    secure = https,
    sameSite = "lax",
    maxAge,
    expires,
  } = options;
  const lifetime =
    value === null || value === undefined
      ? { expires: new Date(0) }
      : { expires, maxAge: maxAge === undefined ? undefined : Math.floor(maxAge / 1000) };
  return new Bun.Cookie(name, String(value ?? ""), {
    path,
    domain,
    httpOnly,
    secure,
    sameSite: toSameSite(sameSite),
    ...lifetime,
  }).toString();
}

/** The call that a context belongs to. */
interface Owner extends Pick<Context, "db" | "enqueue"> {
  readonly heldHeaders: HeldHeaders | undefined;
}

/** The part of Koa's context that scopes use. */
export class ScopeContext implements Context {
  state: Values = {};
  readonly #exchange: Exchange;
  readonly #owner: Owner;

  constructor(exchange: Exchange, owner: Owner) {
    this.#exchange = exchange;
    this.#owner = owner;
  }

  get db(): Context["db"] {
    return this.#owner.db;
  }

  get enqueue(): Context["enqueue"] {
    return this.#owner.enqueue;
  }

  get request(): RequestInfo {
    return this;
  }

  get requestId(): string {
    return this.#exchange.id;
  }

  get headers(): Record<string, string> {
    this.#exchange.observer?.headerRead("*");
    return Object.assign(Object.create(null), Object.fromEntries(this.#exchange.request.headers));
  }

  get(name: string): string {
    this.#exchange.observer?.headerRead(name);
    return this.#exchange.request.headers.get(name) ?? "";
  }

  get method(): string {
    return this.#exchange.request.method;
  }

  get #address(): URL {
    return new URL(this.#exchange.request.url.replace(/^\w+:\/\/[^/]*/, ""), "http://localhost");
  }

  get url(): string {
    return this.#address.pathname + this.#address.search;
  }

  get path(): string {
    return this.#address.pathname;
  }

  get query(): Record<string, string | string[]> {
    const parameters = Map.groupBy(this.#address.searchParams, ([name]) => name);
    const entries = [...parameters].map(([name, pairs]) => [
      name,
      pairs.length === 1 ? pairs[0]?.[1] : pairs.map(([, value]) => value),
    ]);
    return Object.assign(Object.create(null), Object.fromEntries(entries));
  }

  get host(): string {
    return this.get("host");
  }

  get secure(): boolean {
    return this.#exchange.secure;
  }

  get ip(): string {
    return this.#exchange.ip;
  }

  get cookies(): Context["cookies"] {
    const exchange = this.#exchange;
    return {
      get: (name) => {
        exchange.observer?.cookieRead(name);
        return exchange.cookies.get(name) ?? undefined;
      },
      set: (name, value, options = {}) =>
        this.#change({
          name: "set-cookie",
          values: [cookieHeader(name, value, options, exchange.secure)],
          replaces: false,
        }),
    };
  }

  set(name: string | Record<string, HeaderValue>, value: HeaderValue = ""): void {
    const pairs = typeof name === "string" ? [[name, value] as const] : Object.entries(name);
    for (const [key, values] of pairs) {
      this.#change({ name: key, values: [values].flat().map(String), replaces: true });
    }
  }

  /**
   * The value that this call's scopes have set for a response header. Only built-in scopes use it.
   */
  responseHeader(name: string): string | undefined {
    return (
      this.#owner.heldHeaders?.get(name) ?? this.#exchange.responseHeaders?.get(name) ?? undefined
    );
  }

  #change(change: HeaderChange): void {
    const held = this.#owner.heldHeaders;
    if (held) held.add(change);
    else applyChange(this.#exchange.headers, change);
  }

  throw(status: number, message?: string): never {
    throw errorWithStatus(status, message === undefined ? undefined : String(message));
  }

  assert(condition: unknown, status: number, message?: string): asserts condition {
    if (!condition) throw errorWithStatus(status, message);
  }
}
