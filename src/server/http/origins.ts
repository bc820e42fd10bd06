/** A valid label, to put in place of a wildcard while the rest is parsed. */
const STAND_IN = "0squeal0wildcard";
/** What a wildcard stands for. With no dot, it cannot reach past its own label. */
const WILDCARD = "[a-z\\d_-]+";

/** One entry of `server.origins`. */
export interface OriginPattern {
  origin: RegExp;
  hostname: RegExp;
}

const toPattern = (text: string): RegExp =>
  new RegExp(`^${text.split(STAND_IN).map(RegExp.escape).join(WILDCARD)}$`);

/** The wildcard is below a domain that someone can own, and so is not as in `*.com`. */
function isBelowDomain(hostname: string): boolean {
  const labels = hostname.split(".").filter(Boolean);
  const index = labels.findIndex((label) => label.includes(STAND_IN));
  if (index === -1 || labels[index]?.startsWith("xn--")) return false;
  const domain = labels.slice(index + 1);
  return domain.length >= 2 || domain[0] === "localhost";
}

/** Reads a scheme and a host with no path. One label of the host may have one `*`. */
export function parseOrigin(text: string): OriginPattern | undefined {
  const parts = text.trim().split("*");
  const url = URL.parse(parts.join(STAND_IN));
  if (!url?.host || parts.length > 2) return undefined;
  const isBare = /^\/?$/.test(url.pathname + url.search + url.hash);
  if (!isBare || (parts.length === 2 && !isBelowDomain(url.hostname))) return undefined;
  return { origin: toPattern(`${url.protocol}//${url.host}`), hostname: toPattern(url.hostname) };
}
