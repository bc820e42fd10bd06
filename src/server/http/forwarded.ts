/** What one proxy says of the request that it received. */
interface Hop {
  for?: string | undefined;
  proto?: string | undefined;
  host?: string | undefined;
}

function isEscaped(text: string, index: number): boolean {
  let backslashes = 0;
  while (text[index - backslashes - 1] === "\\") backslashes++;
  return backslashes % 2 === 1;
}

/**
 * Splits at each separator outside quotes, and gives the last part first. Proxies append to what
 * the caller sent, so reading from the right keeps an unclosed quote of the caller's from
 * swallowing what they wrote.
 */
function splitFromRight(text: string, separator: string): string[] {
  const parts: string[] = [];
  let end = text.length;
  let quoted = false;
  for (let index = text.length - 1; index >= 0; index--) {
    if (text[index] === '"' && !isEscaped(text, index)) quoted = !quoted;
    if (text[index] !== separator || quoted) continue;
    parts.push(text.slice(index + 1, end));
    end = index;
  }
  parts.push(text.slice(0, end));
  return parts.map((part) => part.trim()).filter(Boolean);
}

const unquote = (text: string): string =>
  /^"(.*)"$/.exec(text)?.[1]?.replace(/\\(.)/g, "$1") ?? text;

/**
 * The values of an X-Forwarded-… header, from the nearest proxy outwards. Repeated headers arrive
 * joined by commas.
 */
function forwardedList(header: string | null): string[] {
  return (header?.split(",") ?? [])
    .map((value) => value.trim())
    .filter(Boolean)
    .reverse();
}

/** The elements of a Forwarded header (RFC 7239), from the nearest proxy outwards. */
function forwardedHops(header: string | null): Hop[] {
  return splitFromRight(header ?? "", ",").map((element) => {
    const hop: Hop = {};
    for (const pair of splitFromRight(element, ";")) {
      const [, name, value = ""] = /^(for|proto|host)\s*=(.*)$/i.exec(pair) ?? [];
      if (name) hop[name.toLowerCase() as keyof Hop] ??= unquote(value.trim());
    }
    return hop;
  });
}

/** An address without the brackets, port or IPv6 zone that a proxy may write around it. */
export function bareAddress(node: string): string {
  const address =
    /^\[(.*)\](?::[\w.-]+)?$/.exec(node)?.[1] ?? node.replace(/^([\d.]+):[\w.-]+$/, "$1");
  return address.replace(/%.*/, "").replace(/^::ffff:(?=\d+\.)/i, "");
}

/** A request as the outermost trusted proxy received it. */
export interface Original {
  address: string;
  proto: string | undefined;
  /** With its port, if a proxy gave one. */
  host: string | undefined;
  port: string | undefined;
}

export interface Trust {
  trusts(address: string): boolean;
  isAddress(text: string): boolean;
}

/**
 * Walks back from a trusted peer. What lies beyond the first stranger is that stranger's own claim.
 * `proxies` is how many entries trusted proxies wrote, which is all of them if no stranger is
 * named.
 */
function walk(peer: string, nodes: string[], trust: Trust): { address: string; proxies: number } {
  let address = peer;
  for (const [index, node] of nodes.entries()) {
    const claimed = bareAddress(node);
    if (!trust.isAddress(claimed)) return { address, proxies: index + 1 };
    address = claimed;
    if (!trust.trusts(address)) return { address, proxies: index + 1 };
  }
  return { address, proxies: Number.POSITIVE_INFINITY };
}

/**
 * Reads the headers of a request whose peer is a trusted proxy. A proxy passes on the kind of
 * header that it does not write, so X-Forwarded-… wins, and Forwarded counts beside X-Forwarded-For
 * only if both name the same caller.
 */
export function readForwarded(peer: string, headers: Headers, trust: Trust): Original {
  const hops = forwardedHops(headers.get("forwarded"));
  const standard = walk(
    peer,
    hops.map((hop) => hop.for ?? ""),
    trust,
  );
  const nodes = forwardedList(headers.get("x-forwarded-for"));
  const usual = walk(peer, nodes, trust);
  const { address } = nodes.length > 0 ? usual : standard;
  const believed = standard.address === address ? hops.slice(0, standard.proxies) : [];
  // Some proxies append to these headers and others replace them, so a list may be shorter than the
  // chain.
  const outermost = (name: string): string | undefined =>
    forwardedList(headers.get(name)).slice(0, usual.proxies).at(-1);
  return {
    address,
    proto: (
      outermost("x-forwarded-proto") ?? believed.findLast((hop) => hop.proto)?.proto
    )?.toLowerCase(),
    host: outermost("x-forwarded-host") ?? believed.findLast((hop) => hop.host)?.host,
    port: outermost("x-forwarded-port"),
  };
}
