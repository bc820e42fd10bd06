import { fail } from "../../base/diagnostics.ts";
import type { Config } from "../../config/config.ts";
import { toList } from "../../config/settings.ts";
import { bareAddress, type Original, readForwarded, type Trust } from "./forwarded.ts";
import { type OriginPattern, parseOrigin } from "./origins.ts";

/** An address as 128 bits. An IPv4 address counts as its IPv6 form, `::ffff:a.b.c.d`. */
export function parseAddress(text: string): bigint | undefined {
  const isV4 = /^(?:(?:0|[1-9]\d{0,2})\.){3}(?:0|[1-9]\d{0,2})$/.test(text);
  const host = /^[\da-f:.]+$/i.test(text)
    ? URL.parse(`http://[${isV4 ? `::ffff:${text}` : text}]`)?.hostname
    : undefined;
  if (!host) return undefined;
  const [head = [], tail = []] = host
    .slice(1, -1)
    .split("::")
    .map((half) => half.split(":").filter(Boolean));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill("0"), ...tail];
  return BigInt(`0x${groups.map((group) => group.padStart(4, "0")).join("")}`);
}

/**
 * Whether `host`, as a Host header spells it, is that of `origin`. The scheme's usual port may be
 * written or not.
 */
function isHostOf(origin: URL, host: string | null | undefined): boolean {
  return (
    !!host &&
    !/[/@?#\\]/.test(host) &&
    URL.parse(`${origin.protocol}//${host}`)?.host === origin.host
  );
}

/** An address is in the range if `address >> shift` equals `network`. */
interface AddressRange {
  network: bigint;
  shift: bigint;
}

/** Reads `10.0.0.0/8`, or a single address. */
function parseRange(text: string): AddressRange | undefined {
  const [, address = "", bits] = /^([^/]*)(?:\/(\d{1,3}))?$/.exec(text.trim()) ?? [];
  const first = parseAddress(address);
  const width = address.includes(":") ? 128 : 32;
  const shift = bits === undefined ? 0 : width - Number(bits);
  if (first === undefined || shift < 0) return undefined;
  return { network: first >> BigInt(shift), shift: BigInt(shift) };
}

/** Which pages may call the server, and which proxies are believed. */
export class NetworkPolicy implements Trust {
  private readonly origins: OriginPattern[];
  private readonly proxies: AddressRange[];

  constructor({ settings, file }: Config) {
    const refuse = (setting: string, index: number, message: string, hint: string): never =>
      fail(file.spanAt(["server", setting, index]), "config-invalid", message, hint);
    this.origins = toList(settings.server?.origins).map((text, index) => {
      const hint =
        "List each origin as a scheme and a host, such as https://app.example.com. One label below a domain may have a *, as in https://pr-*.example.com.";
      return parseOrigin(text) ?? refuse("origins", index, `"${text}" is not an origin.`, hint);
    });
    this.proxies = toList(settings.server?.trustedProxies).map((text, index) => {
      const message = `"${text}" is not an address.`;
      const hint = "Write an address or a range, such as 10.0.0.0/8.";
      return parseRange(text) ?? refuse("trustedProxies", index, message, hint);
    });
  }

  get hasOrigins(): boolean {
    return this.origins.length > 0;
  }

  lists(origin: string | null): origin is string {
    return origin !== null && this.origins.some((listed) => listed.origin.test(origin));
  }

  listsHostname(hostname: string): boolean {
    return this.origins.some((listed) => listed.hostname.test(hostname));
  }

  /**
   * Browsers set both headers, and no page can forge them. A request with neither is not from a
   * page.
   */
  allows(headers: Headers, original: () => Original): boolean {
    const origin = headers.get("origin");
    const site = headers.get("sec-fetch-site");
    if (this.lists(origin)) return true;
    if (site !== null) return site === "same-origin" || (site === "none" && origin === null);
    if (origin === null) return true;
    const page = URL.parse(origin);
    if (!page?.host) return false;
    if (isHostOf(page, headers.get("host"))) return true;
    const { host, port } = original();
    // nginx's $host has no port, which then comes in a header of its own.
    return (
      isHostOf(page, host) ||
      (port !== undefined && isHostOf(page, `${host ?? headers.get("host")}:${port}`))
    );
  }

  isAddress(text: string): boolean {
    return parseAddress(text) !== undefined;
  }

  trusts(address: string): boolean {
    const bits = this.proxies.length > 0 ? parseAddress(address) : undefined;
    return (
      bits !== undefined && this.proxies.some(({ network, shift }) => bits >> shift === network)
    );
  }

  /** The request as its caller sent it. Forwarded headers count only from a trusted proxy. */
  original(peer: string, headers: Headers): Original {
    const address = peer.replace(/^::ffff:(?=\d+\.)/i, "");
    if (this.trusts(bareAddress(peer))) return readForwarded(address, headers, this);
    return { address, proto: undefined, host: undefined, port: undefined };
  }
}
