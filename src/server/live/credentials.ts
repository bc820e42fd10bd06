import type { Exchange, ReadObserver } from "../http/exchange.ts";
import { callerCookies, issueOriginProof } from "../http/origin-proof.ts";

/**
 * With this among a subscription's headers, each message on the socket has a `basis`. An older
 * server ignores it.
 */
export const BASIS_HEADER = "x-squeal-basis";

const ALL = "*";
/** Past this many names, a list stands for all of them, which keeps messages and URLs short. */
const MAX_NAMES = 8;
const MAX_NAME_LENGTH = 100;
/** Signing in changes none of these. */
const FIXED_HEADERS = new Set(["host", "origin", "user-agent", "accept-language"]);

function digest({ cookies, request: { headers } }: Exchange, names: string[]): string {
  const values = names.includes(ALL)
    ? [headers.get("authorization"), callerCookies(headers)]
    : names.map((name) => cookies.get(name));
  return Bun.SHA256.hash(JSON.stringify(values), "hex").slice(0, 32);
}

/**
 * The headers and cookies that scopes have read on one socket.
 *
 * A handshake is sent once, and a page cannot see its HttpOnly cookies change. So each message
 * names what it depends on, and the client asks by HTTP whether the browser would still send the
 * same cookies.
 */
export class SocketCredentials implements ReadObserver {
  private readonly handshake: Exchange;
  private readonly liveHeaders: ReadonlySet<string>;
  private readonly headers = new Set<string>();
  private readonly cookies = new Set<string>();
  private printed: string | undefined;

  constructor(handshake: Exchange, liveHeaders: ReadonlySet<string>) {
    this.handshake = handshake;
    this.liveHeaders = liveHeaders;
  }

  private get isFromPage(): boolean {
    return this.handshake.request.headers.has("origin");
  }

  private add(names: Set<string>, name: string): void {
    if (names.has(name) || names.has(ALL)) return;
    names.add(names.size < MAX_NAMES && name.length <= MAX_NAME_LENGTH ? name : ALL);
    this.printed = undefined;
  }

  cookieRead(name: string): void {
    this.add(this.headers, "cookie");
    this.add(this.cookies, String(name));
  }

  headerRead(spelling: string): void {
    const name = String(spelling).toLowerCase();
    if (FIXED_HEADERS.has(name)) return;
    this.add(this.headers, name);
    const comesInMessages = this.liveHeaders.has(name) && !this.handshake.request.headers.has(name);
    // A page sets no header on a handshake, but a proxy that signs users in may have made one from
    // any cookie.
    if (name === "cookie" || name === ALL || (this.isFromPage && !comesInMessages))
      this.add(this.cookies, ALL);
  }

  /** A page's refusal may be for want of any cookie, whatever the scopes read. */
  basis(isRefusal: boolean): string {
    if (isRefusal && this.isFromPage) return this.print([ALL]);
    this.printed ??= this.print([...this.cookies]);
    return this.printed;
  }

  private print(cookies: string[]): string {
    const search = new URLSearchParams({ digest: digest(this.handshake, cookies) });
    for (const name of cookies) search.append("cookie", name);
    return JSON.stringify({
      headers: [...this.headers],
      check: cookies.length > 0 ? String(search) : undefined,
    });
  }
}

/** Answers `POST /live?proof` and `GET /live?digest=…`. Undefined for any other request. */
export function answerLiveQuestion(exchange: Exchange): string | undefined {
  const { method, url } = exchange.request;
  const search = new URLSearchParams(/\?.*/.exec(url)?.[0]);
  if (method === "POST" && search.has("proof"))
    return JSON.stringify({ proof: issueOriginProof(exchange) ?? null });
  if (method !== "GET" || !search.has("digest")) return undefined;
  const names = search.getAll("cookie").slice(0, MAX_NAMES + 1);
  return JSON.stringify({ same: search.get("digest") === digest(exchange, names) });
}
