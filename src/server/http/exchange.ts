import type { RequestError } from "../../model/request-error.ts";
import { listCredentials } from "../redact/credentials.ts";
import type { Original } from "./forwarded.ts";
import type { NetworkPolicy } from "./network.ts";

const POSITION_HEADER = "x-squeal-position";
export const POSITION_COOKIE = "squeal_position";

/** Is told which parts of a request scopes read. The header "*" stands for all of them. */
export interface ReadObserver {
  headerRead(name: string): void;
  cookieRead(name: string): void;
}

/**
 * One HTTP request, with the response headers that scopes have set. Its parts are worked out only
 * when asked for.
 */
export class Exchange {
  readonly id: string;
  readonly startedAt = performance.now();
  readonly request: Request;
  responseHeaders: Headers | undefined;
  observer: ReadObserver | undefined;
  /** True once a batch has large results waiting for its other items. */
  holdsMemory = false;
  /** The status of its answer, if it succeeds. */
  status = 200;
  /** The key in `routes` of the route file that answers it. */
  route: string | undefined;
  /** What the caller sent to a `@route`, once it has been read. */
  variables: object | undefined;
  /** Set where the project gives a route's errors another form. Undefined keeps the usual one. */
  formatError: ((error: RequestError) => { status: number; json: string } | undefined) | undefined;
  /** For a part of a route file's work: true once that request has failed. It stops a write too. */
  isCalledOff: (() => boolean) | undefined;
  private readonly findPeer: (request: Request) => string;
  private readonly network: NetworkPolicy;
  private parsedCookies: Bun.CookieMap | undefined;

  constructor(
    request: Request,
    findPeer: (request: Request) => string,
    network: NetworkPolicy,
    id: string = crypto.randomUUID(),
  ) {
    this.id = id;
    this.request = request;
    this.findPeer = findPeer;
    this.network = network;
  }

  /** A copy that outlives the request, for a WebSocket, with some headers replaced. */
  detached(replaced: [string, string][]): Exchange {
    const headers = new Headers(this.request.headers);
    const peer = this.findPeer(this.request);
    for (const [name, value] of replaced) headers.set(name, value);
    return new Exchange(
      new Request("http://localhost/live", { headers }),
      () => peer,
      this.network,
    );
  }

  /** The same request, under a new id. */
  again(): Exchange {
    return new Exchange(this.request, this.findPeer, this.network);
  }

  /** The same request, for one call that a route file makes. Its response headers are its own. */
  createPart(isCalledOff: () => boolean): Exchange {
    const part = new Exchange(this.request, this.findPeer, this.network, this.id);
    const position = this.responseHeaders?.get(POSITION_HEADER);
    if (position) part.headers.set(POSITION_HEADER, position);
    part.isCalledOff = isCalledOff;
    return part;
  }

  isAbandoned = (): boolean => this.request.signal.aborted || this.isCalledOff?.() === true;

  /** The URL that the caller asked for, which behind a trusted proxy is not the one that arrived. */
  get publicUrl(): string {
    const { url, headers } = this.request;
    const { host = headers.get("host") } = this.original();
    const origin = URL.parse(`${this.secure ? "https" : "http"}://${host ?? "localhost"}`)?.origin;
    return (origin ?? "http://localhost") + url.replace(/^\w+:\/\/[^/]*/, "");
  }

  get ip(): string {
    return this.original().address;
  }

  get isFromAllowedOrigin(): boolean {
    return this.network.allows(this.request.headers, () => this.original());
  }

  private original(): Original {
    return this.network.original(this.findPeer(this.request), this.request.headers);
  }

  /** Squeal itself speaks only HTTP, so HTTPS means a trusted proxy in front. */
  get secure(): boolean {
    return /^(https|wss)$/.test(this.original().proto ?? "");
  }

  get cookies(): Bun.CookieMap {
    this.parsedCookies ??= new Bun.CookieMap(this.request.headers.get("cookie") ?? "");
    return this.parsedCookies;
  }

  /**
   * How far the database's log had got after this caller's last write. The header is for clients,
   * the cookie for tabs.
   */
  get position(): string {
    const claimed = [
      this.responseHeaders?.get(POSITION_HEADER),
      this.request.headers.get(POSITION_HEADER),
      this.cookies.get(POSITION_COOKIE),
    ];
    return claimed.reduce<string>((furthest, one) => (one && one > furthest ? one : furthest), "");
  }

  set position(position: string) {
    this.headers.set(POSITION_HEADER, position);
    this.headers.append(
      "set-cookie",
      `${POSITION_COOKIE}=${position}; Path=/; Max-Age=60; HttpOnly; SameSite=Lax`,
    );
  }

  /** Headers for the response. */
  get headers(): Headers {
    this.responseHeaders ??= new Headers();
    return this.responseHeaders;
  }

  /** What must not show in the log, should an error repeat it. */
  secrets = (): unknown => listCredentials(this.request.headers, this.cookies.values());
}
